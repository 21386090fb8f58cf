"""`status`: an array's health, and the risk to the bytes that it holds now."""

import os
from collections.abc import Iterator
from datetime import UTC, datetime
from pathlib import Path

from analysis.hardware.description import DEFAULT_AFR, DEFAULT_MTTR_HOURS
from analysis.public import takes_numpy_integers
from analysis.quantities import HOURS_PER_YEAR
from analysis.risk.system import LONGEST_HOURS, Mission
from entangle.array import Array, home_of
from entangle.commands import Commands
from entangle.health.health import ArraySummary, exposures_of
from entangle.lab.array_risk.array_model import ArrayModel
from entangle.lab.array_risk.domains import domain_statuses
from entangle.lab.array_risk.risk import ArrayRisk
from entangle.lab.array_status import assumptions
from entangle.lab.array_status.improvements import improvements
from entangle.lab.array_status.result import Status

MTTF_HOURS = HOURS_PER_YEAR / DEFAULT_AFR
MTTR_HOURS = DEFAULT_MTTR_HOURS


@takes_numpy_integers
def status(
    array: Array,
    *,
    mttf_hours: float | None = None,
    mttr_hours: float | None = None,
    bit_error: float | None = None,
    html: str | os.PathLike[str] | None = None,
) -> Status:
    """Return the state and the risk of an array, on the hardware that it knows of.

    The rates given override the defaults of its description. Where both are silent, the AFR is 2%, repairs
    take 48 hours, and real drives have a bit error rate of 1e-15.

    It reads no blocks and writes to no drive. With `html`, it also writes a self-contained page there.
    """
    # Check the rates given, before the drives are read.
    Mission(LONGEST_HOURS if mttf_hours is None else mttf_hours, 1e-6 if mttr_hours is None else mttr_hours)
    health, afr = array.health(), None if mttf_hours is None else HOURS_PER_YEAR / mttf_hours
    model = ArrayModel.of(health, afr=afr, mttr_hours=mttr_hours, bit_error=bit_error)
    mission = Mission.of(model.described)
    risk = ArrayRisk(health) if health.is_readable else None
    bound = risk is not None and (model.risk.bound or bool(risk.caveats))
    bounds = list(_reasons_for_bounds(risk, bound)) if risk else []
    result = Status(
        **{name: getattr(health, name) for name in ArraySummary.__struct_fields__},
        tolerates=risk.counts.tolerates if risk else 0,
        fatal_sets=risk.counts.smallest if risk else (),
        fatal_set_count=risk.counts.fatal[risk.counts.tolerates + 1] if risk else 0,
        fatal_set_count_bound=risk is not None and bool(risk.caveats or not risk.counts.smallest_exact),
        nines=model.risk.nines if risk else 0.0,
        nines_bound=bound,
        assumptions=(
            *assumptions.of_hardware(model, mission),
            *assumptions.of_state(health),
            *bounds,
            assumptions.of_scrubs(model),
        ),
        ideal_nines=model.ideal_nines if risk else 0.0,
        eafdl=model.risk.eafdl if risk else None,
        causes=model.risk.causes if risk else (),
        domains=domain_statuses(model.hardware, model.fatal_domains if risk else ()),
        fatal_domains=model.fatal_domains if risk else (),
        improvements=improvements(model, health, Commands(home_of(array).shown)) if risk else (),
        last_scrub=_iso(health.last_scrub),
        last_write=_iso(health.last_write),
        reclaimable_bytes=health.reclaimable_bytes,
        snapshot_bytes=health.snapshot_bytes,
    )
    if html is not None:
        from entangle.lab.array_status.page.write import write_status

        width = max(exposure.code.n for exposure in exposures_of(health))
        write_status(Path(html), home_of(array).shown, result, width, model)
    return result


def _reasons_for_bounds(risk: ArrayRisk, nines_bound: bool) -> Iterator[str]:
    yield from risk.caveats
    if not risk.counts.smallest_exact:
        yield "There are too many fatal sets to count exactly, so their number is an upper bound."
    if nines_bound:
        yield "The nines are a lower bound."


def _iso(seconds: float | None) -> str | None:
    return None if seconds is None else datetime.fromtimestamp(seconds, UTC).isoformat()
