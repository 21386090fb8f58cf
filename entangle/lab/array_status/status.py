"""`status`: an array's health, and the risk to the bytes that it holds now."""

import math
import os
from collections.abc import Iterator, Mapping
from pathlib import Path

from msgspec.structs import replace

from analysis.fatal_sets.of_codewords import FatalSets
from analysis.fatal_sets.union import LISTED
from analysis.hardware.description import DEFAULT_AFR, DEFAULT_MTTR_HOURS
from analysis.public import optional_mttf, public
from analysis.quantities import HOURS_PER_YEAR
from analysis.risk.system import Mission
from entangle.array import Array, home_of
from entangle.health.health import ArraySummary, exposures_of, iso_time
from entangle.lab.array_risk.array_model import ArrayModel
from entangle.lab.array_risk.domains import domain_statuses
from entangle.lab.array_risk.hardware_model import afr_in_use
from entangle.lab.array_status.assumptions import assumptions
from entangle.lab.array_status.improvements import improvements
from entangle.lab.array_status.result import Status

MTTF_HOURS = HOURS_PER_YEAR / DEFAULT_AFR
MTTR_HOURS = DEFAULT_MTTR_HOURS
_MOST_SICK_DRIVES_FOLLOWED = 3


@public
def status(
    array: Array,
    *,
    mttf_hours: float | None = None,
    afr: float | None = None,
    mttr_hours: float | None = None,
    bit_error: float | None = None,
    html: str | os.PathLike[str] | None = None,
) -> Status:
    """Return the state and the risk of an array, on the hardware that it knows of.

    The rates given override the defaults of its description. Where both are silent, the AFR is 2%, repairs
    take 48 hours, and real drives have a bit error rate of 1e-15.

    It reads no blocks and writes to no drive. With `html`, it also writes a self-contained page there.
    """
    Mission.check(mttf_hours := optional_mttf(mttf_hours, afr), mttr_hours)
    health, afr = array.health(), afr or (mttf_hours and HOURS_PER_YEAR / mttf_hours)
    model = ArrayModel.of(health, afr=afr, mttr_hours=mttr_hours, bit_error=bit_error)
    rates = {name: afr_in_use(model.described, model.shared, name) for name in model.drives}
    result = Status(
        **{name: getattr(health, name) for name in ArraySummary.__struct_fields__ if name != "drives"},
        drives=tuple(replace(drive, afr=rates[drive.name]) for drive in health.drives),
        assumptions=assumptions(model, health),
        domains=domain_statuses(model.hardware, model.fatal_domains if health.is_readable else ()),
        last_scrub=iso_time(health.last_scrub) if health.last_scrub else None,
        last_write=iso_time(health.last_write) if health.last_write else None,
    )
    if health.is_readable:
        counts = model.fatal_sets.counts
        result = replace(
            result,
            tolerates=counts.tolerates,
            fatal_sets=_likeliest_first(model, rates),
            fatal_set_count=counts.fatal[counts.tolerates + 1],
            fatal_set_count_bound=bool(model.caveat or not counts.smallest_exact),
            nines=model.risk.nines,
            nines_range=model.nines_range,
            nines_bound=bool(model.caveat or model.risk.bound),
            ideal_nines=model.ideal_nines,
            eafdl=model.risk.eafdl,
            causes=model.risk.causes,
            fatal_domains=model.fatal_domains,
            improvements=improvements(model, health, home_of(array).commands),
        )
    if html is not None:
        from entangle.lab.array_status.page.write import write_status

        width = max(exposure.code.n for exposure in exposures_of(health))
        write_status(Path(html), home_of(array).shown, result, width, model)
    return result


def _likeliest_first(model: ArrayModel, rates: Mapping[str, float]) -> tuple[tuple[str, ...], ...]:
    counts = model.fatal_sets.counts
    sets = list(counts.smallest)
    if len(sets) < counts.fatal[counts.tolerates + 1]:
        sets = list(dict.fromkeys([*sets, *_sets_of_worst_drives(model, rates)]))
    sets.sort(key=lambda drives: -math.prod(sorted(rates[name] for name in drives)))
    return tuple(sets[:LISTED])


def _sets_of_worst_drives(model: ArrayModel, rates: Mapping[str, float]) -> Iterator[tuple[str, ...]]:
    """Yield smallest fatal sets with the worst drive, then with the two worst, and so on.

    A list that is cut short may have none of them. They are those that are left once these drives are lost.
    """
    sets, usual, lost = model.fatal_sets, sorted(rates.values())[(len(rates) - 1) // 2], set[str]()
    worst = sorted((name for name in sets.present if rates[name] > usual), key=lambda name: -rates[name])
    for name in worst[: min(_MOST_SICK_DRIVES_FOLLOWED, sets.counts.tolerates)]:
        trial = lost | {name}
        left = FatalSets(
            [each.without(trial) for each in sets.codewords], model.drives, model.missing | trial
        )
        if left.counts.tolerates + len(trial) == sets.counts.tolerates:
            lost = trial
            for rest in left.counts.smallest:
                yield tuple(sorted((*lost, *rest), key=model.drives.index))
