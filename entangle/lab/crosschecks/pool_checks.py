"""Hold `durability` against `reliability`, on one group of drives under the same assumptions."""

from collections.abc import Iterator
from typing import Any

from analysis.code_rating.reliability import reliability
from analysis.pool_rating.durability import durability
from analysis.risk.system import Mission
from codes import Code
from entangle.lab.crosschecks.result import LEFT_OUT, Check, near

_CAPACITY_BYTES, _BIT_ERROR = 4e12, 1e-15


def pool_checks(code: Code, mission: Mission) -> Iterator[Check | str]:
    """Yield each check, or the reason why it cannot be made."""
    load = code.n * mission.mttr_hours / mission.mttf_hours
    bandwidth = _CAPACITY_BYTES / mission.mttr_hours / 3600
    for reads, bit_error in (("", 0.0), (" with sector errors", _BIT_ERROR)):
        drive: dict[str, Any] = {
            "mttf_hours": mission.mttf_hours,
            "capacity_bytes": _CAPACITY_BYTES,
            "bit_error": bit_error,
        }
        pool = durability(code, drives=code.n, bandwidth_bytes_per_second=bandwidth, **drive)
        alone = reliability(code, mttr_hours=mission.mttr_hours, **drive)
        if pool.bound or alone.bound or pool.exact != alone.exact:
            yield f"Durability{reads}: the two routes do not solve the same chain here."
            continue
        for name, measure, share, why in (
            ("loss probability", "loss_probability", LEFT_OUT, "the states left out"),
            ("MTTDL in hours", "mttdl_hours", LEFT_OUT, "the states left out"),
            ("EAFDL", "eafdl", LEFT_OUT + load, "those, and n · MTTR / MTTF"),
        ):
            left, right = getattr(pool, measure), getattr(alone, measure)
            yield near(f"{name}{reads}: durability, reliability", left, right, share, why)
