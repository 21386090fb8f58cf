"""Hold `durability` against `reliability`, on one group of drives under the same assumptions."""

from collections.abc import Iterator

from analysis.code_rating.reliability import reliability
from analysis.pool_rating.durability import durability
from analysis.risk.system import Mission
from codes import Code
from entangle.lab.crosschecks.result import LEFT_OUT, Check, near

_CAPACITY_BYTES, _BIT_ERROR = 4e12, 1e-15


def pool_checks(code: Code, mission: Mission) -> Iterator[Check | str]:
    """Yield each check, or the reason why it cannot be made."""
    load = code.n * mission.mttr_hours / mission.mttf_hours
    for reads, bit_error in (("", 0.0), (" with sector errors", _BIT_ERROR)):
        pool = durability(
            code,
            drives=code.n,
            capacity_bytes=_CAPACITY_BYTES,
            bandwidth_bytes_per_second=_CAPACITY_BYTES / mission.mttr_hours / 3600,
            mttf_hours=mission.mttf_hours,
            bit_error=bit_error,
        )
        alone = reliability(
            code,
            mttf_hours=mission.mttf_hours,
            mttr_hours=mission.mttr_hours,
            capacity_bytes=_CAPACITY_BYTES,
            bit_error=bit_error,
        )
        if pool.bound or alone.bound or pool.exact != alone.exact:
            yield f"Durability{reads}: the two routes do not solve the same chain here."
            continue
        for name, left, right, share, why in (
            (
                "loss probability",
                pool.loss_probability,
                alone.loss_probability,
                LEFT_OUT,
                "the states left out",
            ),
            ("MTTDL in hours", pool.mttdl_hours, alone.mttdl_hours, LEFT_OUT, "the states left out"),
            ("EAFDL", pool.eafdl, alone.eafdl, LEFT_OUT + load, "those, and n · MTTR / MTTF"),
        ):
            yield near(f"{name}{reads}: durability, reliability", left, right, share, why)
