"""Lazy rebuild and latent sector errors, measured in entities lost.

The system is the paper's: 64 drives of 20 TB, codes of length 16, and its own time between rebuilds.
"""

import math
from collections.abc import Callable
from dataclasses import replace
from itertools import groupby, pairwise, product

from analysis.pool_rating.plots import label_powers
from analysis.pool_rating.simulation import simulate
from analysis.quantities import HOURS_PER_YEAR
from analysis.report.figures import COLOURS, figure
from analysis.risk.assess import assess
from analysis.risk.pool import SECTOR_BYTES, FullDrives, Pool
from analysis.studies.study import Claim, Picture, Request, Study, verdict

_MTTF_HOURS = 876_000
_DRIVES = FullDrives(capacity_bytes=20e12, bandwidth_bytes_per_second=100e6, mttf_hours=_MTTF_HOURS)
_PLACEMENTS = ("declustered", "clustered")
_SCHEMES = ((13, 0), (13, 1), (13, 2), (14, 0), (14, 1), (15, 0))
"""Data drives, and the lazy threshold."""

_ENTITY_CODEWORDS = (1, 1_000, 1_000_000)
_FIELD_ERRORS = (4.096e-12, 4.096e-9)
_CHECKED_ERRORS = (0.0, 1e-15, 1e-14, 1e-13, 4.096e-12, 4.096e-11, 4.096e-10, 4.096e-9)
"""Where claims about every error rate are checked: from none to the top of the field range."""

_STEPS_PER_DECADE = 8
_ERRORS = [10 ** (step / _STEPS_PER_DECADE) for step in range(-18 * _STEPS_PER_DECADE, 1)]


def _system(
    scheme: tuple[int, int], placement: str = "declustered", error: float = 0.0, codewords: int = 1
) -> Pool:
    data_drives, lazy = scheme
    case = {
        "placement": placement,
        "sector_error": error,
        "entity_bytes": codewords * data_drives * SECTOR_BYTES,
    }
    return _DRIVES.pool(data_drives, 16, 64, lazy=lazy, cycle="paper", assume="paper", **case)


def _log_lifetimes(pool: Pool) -> float:
    """log10 of λ·MTTDL."""
    return assess(pool).log10.mttdl_hours - math.log10(_MTTF_HOURS)


def _log_eafel(pool: Pool) -> float:
    return assess(pool).log10.eafel


def _log_entities_per_loss(pool: Pool) -> float:
    entities = pool.user_bytes / (pool.entity_stripes * pool.data_drives * SECTOR_BYTES)
    return _log_eafel(pool) + _log_lifetimes(pool) + math.log10(entities * _MTTF_HOURS / HOURS_PER_YEAR)


def run(request: Request) -> Study:
    """Draw MTTDL, EAFEL and the size of a loss against the sector error rate."""
    request.progress(0, 2)
    claims = (*_laziness(), *_sector_errors(), *_entities(), _placements(), _cycle(request))
    request.progress(1, 2)
    figures = (
        _picture(request, "mttdl", "λ·MTTDL", _log_lifetimes, (1,)),
        _picture(request, "eafel", "EAFEL", _log_eafel, _ENTITY_CODEWORDS),
        _picture(request, "entities", "Entities per loss", _log_entities_per_loss, _ENTITY_CODEWORDS),
    )
    request.progress(2, 2)
    return Study(
        "lazy-rebuild",
        "Lazy rebuild, sector errors and entity loss",
        'Iliadis, "Expected Annual Fraction of Entity Loss as a Metric for Data Storage Durability"',
        claims,
        figures,
        (_saturation(),),
    )


def _laziness() -> list[Claim]:
    claims = []
    for placement in _PLACEMENTS:
        logs = [_log_lifetimes(_system((13, lazy), placement)) for lazy in range(3)]
        least = min(
            _log_lifetimes(_system((data, lazy - 1), placement, error))
            - _log_lifetimes(_system((data, lazy), placement, error))
            for (data, lazy), error in product(_SCHEMES, _CHECKED_ERRORS)
            if lazy
        )
        claims.append(
            Claim(
                f"rs:13+3, {placement}: λ·MTTDL as the lazy threshold goes from 0 to 2",
                "falls by orders of magnitude",
                ", ".join(f"{10**log:.4g}" for log in logs),
                verdict(least > 2),
                f"For any scheme, up to field error rates, a step costs at least {10**least:,.0f} times.",
                "Each step must cost a factor of 100.",
            )
        )
    pairs = [
        (_system(lazier, *case), _system(leaner, *case))
        for lazier, leaner in (((13, 1), (14, 0)), ((13, 2), (14, 1)), ((14, 1), (15, 0)))
        for case in product(_PLACEMENTS, _CHECKED_ERRORS, _ENTITY_CODEWORDS)
    ]
    wins = sum(_log_lifetimes(a) > _log_lifetimes(b) and _log_eafel(a) < _log_eafel(b) for a, b in pairs)
    claim = "One more parity and one more step of laziness together improve MTTDL and EAFEL"
    note = "For both placements, every entity size, and error rates up to the field's."
    tally = f"in {wins} of {len(pairs)} cases"
    return [*claims, Claim(claim, "holds", tally, verdict(wins == len(pairs)), note)]


def _plateaus(scheme: tuple[int, int]) -> int:
    """Count the times that the fall of MTTDL steepens and then eases."""
    logs = [_log_lifetimes(_system(scheme, error=error)) for error in _ERRORS]
    falls = [left - right for left, right in pairwise(logs)]
    easing = [later < earlier for earlier, later in pairwise(falls) if abs(later - earlier) > 1e-6]
    return sum(eases for eases, _ in groupby(easing))


def _sector_errors() -> list[Claim]:
    from scipy.optimize import brentq

    def onset(pool: Pool) -> float:
        doubled = 2 * assess(pool).p_dl
        power = brentq(lambda x: assess(replace(pool, sector_error=10**x)).p_dl / doubled - 1, -20, -10)
        return float(10**power)

    onsets = [onset(_system(scheme, placement)) for scheme in _SCHEMES for placement in _PLACEMENTS]
    drops = [
        _log_lifetimes(_system((13, 0))) - _log_lifetimes(_system((13, 0), error=e)) for e in _FIELD_ERRORS
    ]
    expected, counted = [16 - data - lazy for data, lazy in _SCHEMES], list(map(_plateaus, _SCHEMES))
    return [
        Claim(
            "The sector error rate from which sector errors cause most losses",
            "about 1e-15",
            f"{min(onsets):.1e} to {max(onsets):.1e}",
            verdict(all(abs(math.log10(value) + 15) < 0.5 for value in onsets)),
            f"Field rates cut the MTTDL of declustered rs:13+3 by {10 ** drops[0]:,.0f} to "
            f"{10 ** drops[1]:,.0f} times.",
            "Within half a decade is agreement.",
        ),
        Claim(
            "The plateaus that MTTDL then drops to, for the six schemes",
            "as many as the parities less the threshold",
            ", ".join(map(str, counted)),
            verdict(counted == expected),
            "The second plateau of eager rs:13+3 is only a shoulder, as the next drop starts soon after.",
            "A plateau is wherever the fall eases, for declustered placement.",
        ),
    ]


def _entities() -> list[Claim]:
    def dips(logs: list[float]) -> bool:
        return min(logs) < min(logs[0], logs[-1]) - 1

    curves = [
        [_log_entities_per_loss(_system(scheme, placement, error, size)) for error in _ERRORS[::2]]
        for scheme, placement, size in product(_SCHEMES, _PLACEMENTS, _ENTITY_CODEWORDS)
    ]
    first = " to ".join(f"{10**log:.2g}" for log in (curves[0][0], min(curves[0]), curves[0][-1]))
    claims = [
        Claim(
            "The entities in a loss, as the sector error rate grows",
            "fall, then rise",
            f"in {sum(map(dips, curves))} of {len(curves)} curves",
            verdict(all(map(dips, curves))),
            f"For eager declustered rs:13+3 and the smallest entities, they go from {first}.",
            "The fall and the rise must each be tenfold.",
        )
    ]
    for placement in _PLACEMENTS:
        small, middle, large = (
            [
                assess(_system(scheme, placement, _FIELD_ERRORS[1], size)).eafel
                / assess(_system(scheme, placement, 0, size)).eafel
                for scheme in _SCHEMES
            ]
            for size in _ENTITY_CODEWORDS
        )
        claims.append(
            Claim(
                f"All six schemes, {placement}: what field sector errors multiply EAFEL by",
                "much only for large entities",
                "; ".join(f"{min(each):,.2f} to {max(each):,.2f}" for each in (small, middle, large)),
                verdict(max(small) < 1.1 and min(large) > 10),
                "For entities of one, a thousand and a million codewords.",
                "The smallest must suffer less than 10%, and the largest more than tenfold.",
            )
        )
    return claims


def _placements() -> Claim:
    def hours(scheme: tuple[int, int], placement: str, error: float, cycle: str = "paper") -> float:
        return assess(replace(_system(scheme, placement, error), cycle=cycle)).mttdl_hours

    ratios = {
        (scheme, error): hours(scheme, "declustered", error) / hours(scheme, "clustered", error)
        for scheme, error in product(_SCHEMES, _CHECKED_ERRORS)
    }
    behind = [case for case, ratio in ratios.items() if ratio < 0.99]
    names = dict.fromkeys(_name(scheme) for scheme, _ in behind)
    scheme, error = min(ratios, key=ratios.__getitem__)
    return Claim(
        "Declustered placement has the longer MTTDL",
        "holds",
        f"shorter in {len(behind)} of {len(ratios)} cases; at worst "
        f"{hours(scheme, 'declustered', error):,.0f} h against "
        f"{hours(scheme, 'clustered', error):,.0f} h clustered",
        verdict(not behind),
        f"The worst is {_name(scheme)}, at a sector error rate of {error:g}. With our time between rebuilds, "
        f"clustered has {hours(scheme, 'clustered', error, 'groups'):,.0f} h there. The schemes that fall "
        f"behind are {'; '.join(names)}. Without sector errors, rs:15+1 has {ratios[(15, 0), 0]:.4f} of the "
        "clustered MTTDL.",
        "The claim covers every scheme, and error rates up to the field's. Within 1% is a tie.",
    )


def _name(scheme: tuple[int, int]) -> str:
    data, lazy = scheme
    return f"rs:{data}+{16 - data}, lazy {lazy}"


def _saturation() -> str:
    most = max(assess(_system(s, p, _FIELD_ERRORS[1])).p_dl for s in _SCHEMES for p in _PLACEMENTS)
    return (
        f"At field sector error rates, the chance that a rebuild ends in a loss reaches {most:.4f}. "
        "The formula is an approximation, and its paths overlap; `durability` warns of it as `saturated`."
    )


def _cycle(request: Request) -> Claim:
    printed = replace(_system((14, 1), "clustered"), capacity_bytes=12e12, bandwidth_bytes_per_second=96e6)
    own, corrected = assess(printed).mttdl_hours, assess(replace(printed, cycle="groups")).mttdl_hours
    run = simulate(printed, max(100, round(10_000 * request.effort)), request.seed)
    drives, spread = printed.drives, printed.spread
    printed_wait = 1 / drives + 1 / (spread - 1)
    # The birthday problem: lifetimes until some group has two failures, when all groups start whole.
    shared_wait = sum(
        math.prod((drives - earlier * spread) / (drives - earlier) for earlier in range(down))
        / (drives - down)
        for down in range(drives // spread + 1)
    )
    return Claim(
        "The time between lazy rebuilds, judged by the MTTDL of rs:14+2 in four clustered groups",
        "its equation 14",
        f"{own:.2e} h by that equation; simulated {run.mttdl_hours:.2e} h "
        f"({run.interval[0]:.2e} to {run.interval[1]:.2e})",
        verdict(run.agree),
        f"The equation lets only one group gather failures at a time. Ours gives {corrected:.2e} h, which is "
        f"{own / corrected:.1f} times less. The inputs are ours too: 12 TB drives at 96 MB/s.",
        "A rebuild restores only the one group that passed the threshold, in simulation and formula alike. "
        f"If it restored every group, the equation would be {printed_wait / shared_wait:.1f} times too high.",
    )


def _picture(
    request: Request, name: str, label: str, measure: Callable[[Pool], float], sizes: tuple[int, ...]
) -> Picture:
    path = request.out / f"lazy-rebuild-{name}.png"
    cases = [(codewords, placement) for codewords in sizes for placement in _PLACEMENTS]
    with figure(path, rows=len(sizes), columns=2, size=(11, 1.2 + 3 * len(sizes))) as panels:
        for axes, (codewords, placement) in zip(panels, cases, strict=True):
            for data, lazy in _SCHEMES:
                logs = [measure(_system((data, lazy), placement, error, codewords)) for error in _ERRORS]
                style = {"color": COLOURS[data - 13], "linestyle": ("-", "--", ":")[lazy]}
                axes.plot(_ERRORS, logs, label=_name((data, lazy)), **style)
            axes.axvspan(*_FIELD_ERRORS, color=COLOURS[-1], alpha=0.2, linewidth=0, label="field rates")
            noun = "codewords" if codewords > 1 else "codeword"
            entity = f", entities of {codewords:,} {noun}" if len(sizes) > 1 else ""
            axes.set(title=placement + entity, xscale="log", xlabel="Sector error rate")
            axes.set_xticks([10.0**power for power in range(-18, 1, 3)])
            label_powers(axes, label)
        panels[1].legend(fontsize="small", loc="upper left", bbox_to_anchor=(1, 1))
    return Picture(path, f"For 64 drives: {label} against the chance that a sector is unreadable.")
