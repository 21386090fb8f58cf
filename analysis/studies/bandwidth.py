"""The best codeword length when the network caps a rebuild.

As in the paper, φ is the cap over the bandwidth of all of a group's drives, and a drive's read time is a
thousandth of its MTTF. The MTTF here is one year, which makes EAFDL the paper's EAFDL/λ.
"""

import math
from dataclasses import replace
from functools import cache
from itertools import combinations, pairwise

from analysis.pool_rating.codeword_length import BestLength, best_length
from analysis.pool_rating.plots import label_powers
from analysis.quantities import HOURS_PER_YEAR
from analysis.report.figures import figure
from analysis.risk.assess import assess
from analysis.risk.pool import FullDrives, Pool
from analysis.studies.study import Claim, Picture, Request, Study, verdict

_PUBLISHED = {  # By φ: the best length and λ·MTTDL there, then the best length and EAFDL/λ there.
    1: ((92, "4e78"), (88, "4e-84")),
    0.1: ((84, "6e57"), (80, "9e-64")),
    0.01: ((76, "6e37"), (72, "2e-44")),
    0.001: ((68, "8e19"), (64, "6e-27")),
}
_BANDWIDTH = 100e6
_CAPACITY = _BANDWIDTH * 3600 * HOURS_PER_YEAR / 1000
_DRIVES = FullDrives(
    capacity_bytes=_CAPACITY, bandwidth_bytes_per_second=_BANDWIDTH, mttf_hours=HOURS_PER_YEAR
)
_LOG_YEAR = math.log10(HOURS_PER_YEAR)
_GROUP_SIZES = range(8, 201)
_PHIS = tuple(10 ** (step / 20) for step in range(-60, 1))
_THETA_WIDTH, _THETA_DISTANCES, _THETA_SPREADS = 8, (2, 3, 4), (8, 10, 20, 40, 120)
"""The codes and groups for θ. A code's distance is the fewest missing symbols that lose a codeword."""
_EFFICIENCY_PHIS, _EFFICIENCIES = (1, 0.1, 0.01), range(1, 8)
"""Each z stands for the efficiency z/(z + 1)."""


def _system(data_drives: int, width: int, drives: int, phi: float) -> Pool:
    network = phi * drives * _BANDWIDTH
    return _DRIVES.pool(data_drives, width, drives, network_bytes_per_second=network, assume="paper")


@cache
def _best(data_drives: int, width: int, drives: int, phi: float) -> BestLength:
    return best_length(_system(data_drives, width, drives, phi))


def run(request: Request) -> Study:
    """Draw reliability against codeword length and the cap, and the best length against the group's size."""
    request.progress(0, 2)
    claims = (*_optima(), *_short_words(), _limits(), *_trends(), _widest_spread(), _falling_length())
    claims += (*_theta_trends(), *_efficiency_trends())
    request.progress(1, 2)
    draws = (_lengths_picture, _optima_picture, _theta_picture, _efficiencies_picture)
    figures = tuple(draw(request) for draw in draws)
    request.progress(2, 2)
    return Study(
        "bandwidth",
        "Erasure codes under a cap on rebuild bandwidth",
        'Iliadis, "Reliability of Erasure Coded Systems under Rebuild Bandwidth Constraints"',
        claims,
        figures,
        (_fixed_cap(),),
    )


def _optima() -> list[Claim]:
    claims = []
    for phi, (for_time, for_share) in _PUBLISHED.items():
        best = _best(3, 4, 120, phi)
        rows = {row.length: row for row in best.lengths}
        for metric, (length, digit), ours, value in (
            ("λ·MTTDL", for_time, best.mttdl, rows[best.mttdl].mttdl_hours / HOURS_PER_YEAR),
            ("EAFDL/λ", for_share, best.eafdl, rows[best.eafdl].eafdl),
        ):
            unit = 10.0 ** int(digit.partition("e")[2])  # The paper rounds some figures and cuts others.
            beyond = f"The load is {rows[ours].load:.2g}: this checks the formula, and predicts nothing."
            claims.append(
                Claim(
                    f"120 drives, efficiency 3/4, φ = {phi:g}: the best length for {metric}, and its value",
                    f"{length}; {digit}",
                    f"{ours}; {value:.2e}",
                    verdict(ours == length and abs(value - float(digit)) < unit),
                    beyond if "invalid" in rows[ours].warnings else "",
                    "The printed digit may be rounded or cut.",
                )
            )
    return claims


def _short_words() -> list[Claim]:
    claims = []
    for metric, published in (("mttdl", 115), ("eafdl", 90)):
        lengths = {drives: getattr(_best(7, 8, drives, 0.001), metric) for drives in _GROUP_SIZES}
        jump = next(drives for drives, length in lengths.items() if length != 8)
        claims.append(
            Claim(
                f"Efficiency 7/8, φ = 0.001: the best length for {metric.upper()}",
                f"8 below {published} drives",
                f"8 through {jump - 1} drives, then {lengths[jump]}",
                verdict(0 <= jump - published <= 1),
                assumption="The published size may be the last one with length 8, or the first without.",
            )
        )
    return claims


def _limit_share(efficiency: float) -> float:
    """Return what the best length over the group's size tends to, as groups grow."""
    from scipy.integrate import quad
    from scipy.optimize import minimize_scalar

    def exponent(share: float) -> float:
        """The leading term of −ln MTTDL, scaled by the number of parities squared."""
        parity = (1 - efficiency) * share
        integral = quad(lambda v: (1 - v) * math.log((1 - parity * v) / (share - parity * v)), 0, 1)[0]
        return float(-(share**2) * integral)

    return float(minimize_scalar(exponent, bounds=(0.01, 0.99), method="bounded", options={"xatol": 1e-8}).x)


def _limits() -> Claim:
    low, high = _limit_share(1 - 1e-9), _limit_share(1e-9)
    searched = _best(3, 4, 1000, 1).mttdl / 1000
    return Claim(
        "The best length over the group's size, for large groups and any efficiency",
        "0.606 to 0.648",
        f"{low:.4f} to {high:.4f}",
        verdict(abs(low - 0.606) < 0.001 and abs(high - 0.648) < 0.001),
        f"It comes slowly: at efficiency 3/4 the limit is {_limit_share(0.75):.4f}, and 1,000 drives give "
        f"{searched:.3f}.",
    )


def _trends() -> list[Claim]:
    shares = [assess(_system(data_drives, 24, 120, 1)).eafdl for data_drives in (21, 18, 12)]
    theta = assess(_system(63, 84, 120, 1)).p_dl / assess(_system(63, 84, 120, 0.1)).p_dl
    return [
        Claim(
            "EAFDL/λ at length 24, as the efficiency falls from 7/8 to 3/4 and 1/2",
            "grows",
            ", ".join(f"{share:.1e}" for share in shares),
            verdict(shares == sorted(shares)),
            "More parity can only help, so the paper's sentence has the direction reversed.",
        ),
        Claim(
            "What φ = 0.1 multiplies MTTDL by, at length 84 on 120 drives",
            "about 1e-21",
            f"{theta:.1e}",
            verdict(abs(math.log10(theta) + 21) < 1),
            "Ours follows the paper's own equation.",
            "The paper offers an estimate, so it is held only to within a factor of ten.",
        ),
    ]


def _widest_spread() -> Claim:
    def widest_wins(width: int, phi: float) -> bool:
        # The cap is φ times the bandwidth of one group, so it grows with the spread.
        *narrower, widest = (
            assess(replace(_system(width * 3 // 4, width, k, phi), drives=120, placement=f"spread:{k}")).log10
            for k in range(width + 1, 121)
            if 120 % k == 0
        )
        return all(
            other.mttdl_hours < widest.mttdl_hours and other.eafdl > widest.eafdl for other in narrower
        )

    wins = [widest_wins(width, phi) for width in range(8, 60, 4) for phi in _PUBLISHED]
    return Claim(
        "At a fixed φ, the widest spread has the best MTTDL and EAFDL",
        "holds",
        f"in {sum(wins)} of {len(wins)} cases",
        verdict(all(wins)),
        "On 120 drives at efficiency 3/4, for each φ and each length from 8 to 56.",
        "The claim is about two parities or more, and groups wider than the code. With one parity, MTTDL "
        "hardly depends on the spread.",
    )


def _fixed_cap() -> str:
    capped = replace(_system(6, 8, 120, 0.1), capacity_bytes=20e12, mttf_hours=876_000)
    narrow, wide = (assess(replace(capped, placement=f"spread:{k}")).mttdl_hours for k in (15, 120))
    return (
        "The paper favours the widest spread only at a fixed φ, where the cap grows with the group. A fixed "
        "cap is another matter: rs:6+2 on 120 drives of 20 TB under 1.2 GB/s has an MTTDL of "
        f"{narrow:.2e} h at spread 15, and {wide:.2e} h at 120."
    )


def _falling_length() -> Claim:
    searches = [_best(1, 2, 20, phi) for phi in _PUBLISHED]
    lengths = [search.mttdl for search in searches]
    declustered = [
        max((row.log10.mttdl_hours, row.length) for row in search.lengths if row.length < 20)[1]
        for search in searches
    ]
    return Claim(
        "The best length does not rise as φ falls",
        "holds",
        ", ".join(f"{length} at φ = {phi:g}" for length, phi in zip(lengths, _PUBLISHED, strict=True)),
        verdict(lengths == sorted(lengths, reverse=True)),
        "For MTTDL, on 20 drives at efficiency 1/2.",
        f"The clustered length, 20, competes. Without it the lengths are {', '.join(map(str, declustered))}.",
    )


@cache
def _theta(distance: int, spread: int, phi: float) -> float:
    """Return θ: the MTTDL under the cap, over that without one."""
    capped = _system(_THETA_WIDTH - distance + 1, _THETA_WIDTH, spread, phi)
    return assess(replace(capped, network_bytes_per_second=None)).p_dl / assess(capped).p_dl


def _theta_trends() -> list[Claim]:
    distances, spreads = _THETA_DISTANCES, _THETA_SPREADS[1:]
    lines = [[_theta(r, k, phi) for k in spreads] for r in distances for phi in _PHIS]
    lines += [[_theta(r, k, phi) for r in distances] for k in spreads for phi in _PHIS]
    falling = [all(after <= before * (1 + 1e-9) for before, after in pairwise(line)) for line in lines]
    knees = {r: (_THETA_WIDTH - r + 1) / _THETA_WIDTH for r in distances}
    at, below = ([_theta(r, _THETA_WIDTH, knee * part) for r, knee in knees.items()] for part in (1, 0.5))
    ours = (
        f"The length, {_THETA_WIDTH}, and the distances r = {distances[0]} to {distances[-1]} are our choice."
    )
    return [
        Claim(
            "θ, the factor by which the cap multiplies MTTDL, as the spread k or the distance r grows",
            "falls",
            f"does not rise in {sum(falling)} of {len(falling)} cases",
            verdict(all(falling) and _theta(distances[-1], spreads[-1], 0.1) < _theta(2, spreads[0], 0.1)),
            assumption=ours,
        ),
        Claim(
            "θ of a clustered code",
            "1 for φ ≥ l/m, and drops sharply below",
            f"{min(at):.3g} at l/m; {', '.join(f'{theta:.3g}' for theta in below)} at half of that",
            verdict(math.isclose(min(at), 1) and max(below) < 0.51),
            assumption=f"{ours} Sharply means at least as fast as φ.",
        ),
    ]


def _log_mttdls(z: int, phi: float) -> dict[int, float]:
    """Return log10(λ·MTTDL) by length, on 120 drives at the efficiency z/(z + 1)."""
    return {row.length: row.log10.mttdl_hours - _LOG_YEAR for row in _best(z, z + 1, 120, phi).lengths}


def _efficiency_trends() -> list[Claim]:
    curves = {phi: [_log_mttdls(z, phi) for z in _EFFICIENCIES] for phi in _EFFICIENCY_PHIS}
    grows = [
        lower[length] > higher[length]
        for each in curves.values()
        for lower, higher in combinations(each, 2)
        for length in lower.keys() & higher.keys()
    ]
    drops = [
        max(free.values()) - max(capped.values())
        for wide, narrow in pairwise(curves.values())
        for free, capped in zip(wide, narrow, strict=True)
    ]
    return [
        Claim(
            "λ·MTTDL on 120 drives, as the efficiency falls from 7/8 to 1/2",
            "grows",
            f"in {sum(grows)} of {len(grows)} comparisons at one length",
            verdict(all(grows)),
        ),
        Claim(
            "The best λ·MTTDL of each of the seven efficiencies, as φ falls tenfold from 1 and from 0.1",
            "shrinks by orders of magnitude",
            f"by {min(drops):.1f} to {max(drops):.1f} orders",
            verdict(min(drops) >= 2),
        ),
    ]


def _theta_picture(request: Request) -> Picture:
    path = request.out / "bandwidth-theta.png"
    with figure(path, columns=len(_THETA_DISTANCES), size=(12, 4.2)) as panels:
        for axes, distance in zip(panels, _THETA_DISTANCES, strict=True):
            for spread in _THETA_SPREADS:
                thetas, clustered = [_theta(distance, spread, phi) for phi in _PHIS], spread == _THETA_WIDTH
                label = f"k = {spread}{', clustered' if clustered else ''}"
                axes.semilogx(_PHIS, thetas, "--" if clustered else "-", linewidth=1, label=label)
            axes.set(title=f"distance r = {distance}", xlabel="φ", ylabel="θ")
        panels[0].legend(fontsize="small")
    return Picture(
        path,
        f"θ, the MTTDL under the cap over that without it, against φ, for codes of length {_THETA_WIDTH} "
        "that are spread over k drives.",
    )


def _efficiencies_picture(request: Request) -> Picture:
    path = request.out / "bandwidth-efficiencies.png"
    with figure(path, columns=len(_EFFICIENCY_PHIS), size=(12, 4.2)) as panels:
        for axes, phi in zip(panels, _EFFICIENCY_PHIS, strict=True):
            for z in _EFFICIENCIES:
                curve = _log_mttdls(z, phi)
                axes.plot(list(curve), list(curve.values()), linewidth=1, label=f"{z}/{z + 1}")
            axes.set(title=f"φ = {phi:g}", xlabel="Codeword length")
            axes.set_ylim(panels[0].get_ylim())
            label_powers(axes, "λ·MTTDL")
        panels[0].legend(title="efficiency", fontsize="small", loc="upper left")
    return Picture(
        path,
        "λ·MTTDL against codeword length on 120 drives, for seven efficiencies. Length 120 is clustered.",
    )


def _lengths_picture(request: Request) -> Picture:
    path = request.out / "bandwidth-lengths.png"
    with figure(path, columns=2, size=(11, 4.4)) as panels:
        for phi, published in _PUBLISHED.items():
            rows = _best(3, 4, 120, phi).lengths
            curves = [row.log10.mttdl_hours - _LOG_YEAR for row in rows], [row.log10.eafdl for row in rows]
            for axes, curve, (length, value) in zip(panels, curves, published, strict=True):
                axes.plot([row.length for row in rows], curve, marker=".", label=f"φ = {phi:g}")
                label = "published optimum" if phi == min(_PUBLISHED) else None
                axes.plot(
                    length, math.log10(float(value)), "ko", fillstyle="none", markersize=10, label=label
                )
        for axes, name in zip(panels, ("λ·MTTDL", "EAFDL/λ"), strict=True):
            axes.set_xlabel("Codeword length")
            label_powers(axes, name)
        panels[0].legend(fontsize="small")
    return Picture(
        path,
        "Reliability against codeword length on 120 drives at efficiency 3/4. φ is the network cap over the "
        "drives' total bandwidth. The last point of each curve is clustered.",
    )


def _optima_picture(request: Request) -> Picture:
    path = request.out / "bandwidth-best-length.png"
    sizes = _GROUP_SIZES[:: min(16, math.ceil(1 / request.effort))]
    with figure(path, rows=2, columns=3, size=(12, 7)) as panels:
        for column, (data_drives, width) in enumerate(((1, 2), (3, 4), (7, 8))):
            for axes, metric in zip(panels[column::3], ("mttdl", "eafdl"), strict=True):
                for phi in _PUBLISHED:
                    lengths = [getattr(_best(data_drives, width, k, phi), metric) for k in sizes]
                    axes.plot(sizes, lengths, linewidth=1, label=f"φ = {phi:g}")
                ends = (0, _GROUP_SIZES[-1] * _limit_share(data_drives / width))
                axes.plot((0, _GROUP_SIZES[-1]), ends, "k--", linewidth=1, label="limiting slope")
                axes.set(xlabel="Drives in the group", ylabel=f"Best length for {metric.upper()}")
            panels[column].set_title(f"efficiency {data_drives}/{width}")
        panels[0].legend(fontsize="small")
    return Picture(path, "The best codeword length against the size of a declustered group.")
