"""`design`: check the request, choose a search, and rate its finds beside the named families."""

import math
import os
import random
from pathlib import Path

import codes
from analysis.code_rating.reliability import reliability
from analysis.errors import AnalysisError, Refused
from analysis.fatal_sets.engines import known_counts
from analysis.fatal_sets.summary import repair_reads
from analysis.hardware.aliases import named_roles
from analysis.hardware.assumptions import describe, has_sector_errors, require_capacity
from analysis.hardware.description import (
    DEFAULT_AFR,
    Hardware,
    aliases_of,
    as_hardware,
    rates_of,
    repair_hours,
    with_defaults,
    with_names,
)
from analysis.public import optional_mttf, public
from analysis.quantities import HOURS_PER_YEAR
from analysis.risk.system import Mission, System
from analysis.runs import Progress, choose_seed, no_progress
from analysis.search.xor_codes import annealing, exhaustive, on_hardware
from analysis.search.xor_codes.binary import Checks, parity_rows, xor_spec
from analysis.search.xor_codes.named import named_codes
from analysis.search.xor_codes.plots import plot_designs
from analysis.search.xor_codes.result import Designs, RatedCode

MAX_DRIVES, MAX_PARITY = 40, 16
"""Judging one code takes 2^M steps."""


@public
def design(
    *,
    data: int,
    parity: int,
    max_reads: int | None = None,
    afr: float | None = None,
    mttf_hours: float | None = None,
    mttr_hours: float | None = None,
    hardware: Hardware | str | os.PathLike[str] | None = None,
    seed: int | None = None,
    plot: str | os.PathLike[str] | None = None,
    progress: Progress = no_progress,
) -> Designs:
    """Search the XOR codes of `data` and `parity` drives for the most nines over five years.

    Every drive must be repairable from `max_reads` others. A code that reads less is listed too, if no code
    found is both as safe and as cheap. The rates override the defaults of the `hardware`. Where both are
    silent, the AFR is 2% and the MTTR 48 hours.
    """
    _check_size(data, parity, max_reads)
    Mission.check(mttf_hours := optional_mttf(mttf_hours, afr), mttr_hours)
    afr, seed = afr or (mttf_hours and HOURS_PER_YEAR / mttf_hours), choose_seed(seed)
    described = with_defaults(as_hardware(hardware), afr=afr, mttr_hours=mttr_hours)
    require_capacity(described)
    plain = codes.parse(f"rs:{data}+{parity}")  # It has the roles of every XOR code of this size.
    fixed = named_roles(plain, described).values()
    drives = [*aliases_of(described), *(role for role in plain.drives if role not in fixed)][: plain.n]
    limit = min(max_reads or data, data)
    finds, proven = _search(data, parity, limit, described, random.Random(seed), progress)
    specs = dict.fromkeys(xor_spec(parity_rows(checks, plain.n)) for checks in finds)
    candidates, rated = [*map(codes.parse, specs), *named_codes(data, parity)], list[RatedCode]()
    for code in candidates:
        progress(len(rated), len(candidates))
        rated.append(_rated(code, plain, described, found=code.spec in specs))
    found, named = _front(rated[: len(specs)]), rated[len(specs) :]
    ranked = sorted(named + found, key=lambda each: (-round(each.nines, 9), each.repair_reads))
    rates = rates_of(described)
    # Where reads cost time, the safest code for each number of reads is rated, but a near rival could win.
    proven &= repair_hours(rates, 1) == repair_hours(rates, data)
    mttr = (
        ""
        if rates.bandwidth_bytes_per_second
        else f" and an MTTR of {rates.mttr_hours:g} h, however much a repair reads"
    )
    result = Designs(
        data=data,
        parity=parity,
        max_reads=max_reads,
        afr=rates.afr or 0.0,
        mttr_hours=None if rates.bandwidth_bytes_per_second else rates.mttr_hours,
        designs=tuple(each for each in ranked if each.repair_reads <= limit),
        over_limit=tuple(each for each in ranked if each.repair_reads > limit),
        proven=proven,
        seed=None if proven else seed,
        assumptions=(
            f"Nines are for 5 years, at an AFR of {100 * (rates.afr or 0):.4g}%{mttr}.",
            *describe(described, drives),
        ),
    )
    if plot is not None:
        plot_designs(Path(plot), result)
    return result


def _check_size(data: int, parity: int, max_reads: int | None) -> None:
    given = {"data": data, "parity": parity, "max_reads": 1 if max_reads is None else max_reads}
    for name, value in given.items():
        if not isinstance(value, int) or value < 1:
            raise AnalysisError(f"{name} must be a whole number, 1 or more, not {value!r}")
    if data + parity > MAX_DRIVES or parity > MAX_PARITY:
        raise Refused(
            f"the search takes up to {MAX_DRIVES} drives, of which {MAX_PARITY} may be parities, "
            f"not {data}+{parity}"
        )
    if max_reads is not None and parity * max_reads < data:
        raise Refused(
            f"no {data}+{parity} code repairs every drive from {max_reads}; allow "
            f"{math.ceil(data / parity)} reads, or take {math.ceil(data / max_reads)} parities"
        )


def _search(
    data: int, parity: int, limit: int, hardware: Hardware, chooser: random.Random, progress: Progress
) -> tuple[list[Checks], bool]:
    """Return the codes found, and whether the search was exhaustive."""
    rates = rates_of(hardware)
    mission = Mission(HOURS_PER_YEAR / (rates.afr or DEFAULT_AFR), rates.mttr_hours or 0.0)
    ideal = System({}, (*aliases_of(hardware), ""), hardware).is_ideal and not has_sector_errors(hardware)
    if not ideal and on_hardware.within_reach(data, parity, hardware):
        return on_hardware.safest_codes(data, parity, limit, hardware, progress), True
    if proven := exhaustive.within_reach(data, parity):
        finds = exhaustive.safest_codes(data, parity, limit, mission, progress)
    else:
        finds = annealing.good_codes(data, parity, limit, mission, chooser, progress)
    if ideal:
        return finds, proven
    return on_hardware.improved(finds, data + parity, hardware, chooser, progress), False


def _rated(code: codes.Code, plain: codes.Code, hardware: Hardware, found: bool) -> RatedCode:
    """Rate a code as `reliability` does. Parities with other names take the places of P1, P2, …."""
    places = dict(zip(plain.drives, code.drives, strict=True))
    names = {alias: places.get(alias.upper(), alias) for alias in aliases_of(hardware)}
    rating = reliability(code, hardware=with_names(hardware, names))
    return RatedCode(
        code=code.spec,
        tolerates=known_counts(code).count(0) - 1,
        nines=rating.nines,
        repair_reads=max(filter(None, repair_reads(code).values())),
        found=found,
        bound=rating.bound,
        roles={alias: rating.roles[name] for alias, name in names.items()} or rating.roles,
        warnings=rating.warnings,
        causes=rating.causes,
    )


def _front(designs: list[RatedCode]) -> list[RatedCode]:
    """Keep the designs that are safer than all which read no more."""
    kept: list[RatedCode] = []
    for each in sorted(designs, key=lambda each: (each.repair_reads, -each.nines)):
        if not kept or each.nines > kept[-1].nines + 1e-9:
            kept.append(each)
    return kept
