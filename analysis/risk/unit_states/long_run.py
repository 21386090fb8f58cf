"""The long-run bound: add up the rate of entering loss over the mission, as if repairs went on after a loss.

Units are then independent at all times, so a state's chance is a product. The listed states are exact,
with all codewords together. For the rest there are two bounds, and the lower one is used: each codeword's own
rate, less its part in the listed states; and the rate of leaving the listed states at all.
"""

import math
from dataclasses import dataclass

import numpy as np

from analysis.fatal_sets.decision_diagram import Array
from analysis.fatal_sets.lost_data import share_per_loss
from analysis.risk.measures import DRIVES, SECTORS
from analysis.risk.unit_states.codeword_sums import codeword_sums
from analysis.risk.unit_states.states import States
from analysis.risk.unit_states.units import Units

_NEGLIGIBLE = 1e-3
_TIMES = 16
_SETTLED_AFTER = 40
"""After so many repair times, the long-run rate overstates a mission's loss by a few percent at most."""


@dataclass(frozen=True)
class Losses:
    """The expected number of losses on a mission by cause, and the expected share of the data that they take.

    If `listed` is true, the states that are not listed add too little to matter. If `settled` is, the
    long-run rate stands for the whole mission.
    """

    by_cause: dict[str, float]
    lost_share: float
    listed: bool
    settled: bool


def expected_losses(units: Units, states: States, max_cases: int) -> Losses:
    """Return the losses on the mission. Bad blocks that the repair of present damage meets are among them."""
    times, spans = _quadrature(units)
    down = np.clip(units.down_at(times), 1e-300, 1 - 1e-16)
    chances = np.exp(states.down @ (np.log(down) - np.log1p(-down)) + np.log1p(-down).sum(axis=0))
    lost = states.lost
    # Dividing by the chance to be whole gives the rate among those that are, which a first loss needs.
    # States that are not listed count as lost here, so that the result stays a bound.
    whole_spans = spans / np.maximum((1 - lost) @ chances, 1e-9)
    rates = units.failure_rates[states.failing]
    passes, whole_passes = (rates * (chances @ each)[states.before] for each in (spans, whole_spans))

    def growth(values: Array) -> Array:
        return np.asarray(values[..., states.after] - values[..., states.before])

    by_state = np.bincount(states.after, whole_passes * growth(lost), len(lost))
    causes = _by_cause(units, states, by_state)
    causes[SECTORS] += float(min(states.harm[states.start], 1e3))
    lost_share = passes @ growth(states.lost_share) + states.lost_share[states.start] - states.lost_share[0]
    leaving = float((states.unlisted * ~states.fatal) @ chances @ whole_spans)
    doubtful = float(
        (states.unlisted * ~states.fatal * ~_has_no_spare(units, states)) @ chances @ whole_spans
    )
    listed = doubtful <= _NEGLIGIBLE * (sum(causes.values()) + leaving - doubtful)
    if leaving <= _NEGLIGIBLE * lost_share:
        causes[DRIVES] += leaving
        return Losses(causes, float(lost_share), listed, len(times) == 1)

    sums, listed_sums = codeword_sums(units, down, units.failure_rates, max_cases), growth(states.sums)
    fatal, rest = np.maximum(sums[:2] @ whole_spans - listed_sums[:2] @ whole_passes, 0).tolist()
    fatal = by_drives = min(fatal, rest)
    if fatal > _NEGLIGIBLE * sum(causes.values()) and (domains := units.of_kind("domain")).any():
        alone = codeword_sums(units, down * ~domains[:, None], units.failure_rates * ~domains, max_cases)[0]
        no_domain = ~states.down[states.after][:, domains].any(axis=1)
        all_up = (1 - down[domains]).prod(axis=0)
        by_drives = float(
            np.clip(alone * all_up @ whole_spans - listed_sums[0] * no_domain @ whole_passes, 0, fatal)
        )
    scale = min(1.0, leaving / rest) if rest else 0.0
    _share_among_domains(units, causes, scale * (fatal - by_drives))
    causes[DRIVES] += scale * by_drives
    causes[SECTORS] += scale * (rest - fatal)
    in_lost_codewords, in_lost_stripes = np.maximum(sums[2:] @ spans - listed_sums[2:] @ passes, 0)
    lost_share += in_lost_stripes + in_lost_codewords * _part_lost(units, states, chances @ spans)
    return Losses(causes, float(lost_share), listed, len(times) == 1)


def _has_no_spare(units: Units, states: States) -> Array:
    """Return whether any further failure is fatal in each state, where a count of drives can tell."""
    (first, *others), drives_only = units.batches, units.of_kind("drive").all()
    if others or len(first.stripes) > 1 or not drives_only:
        return np.zeros(len(states.down), bool)
    return np.asarray(states.down.sum(axis=1) == first.code.n - first.code.k)


def _quadrature(units: Units) -> tuple[Array, Array]:
    """Return times in the mission, and the hours that each stands for. They crowd where rates change."""
    repairs, damaged = units.repair_rates, units.starts_down
    if not damaged.any() and units.hours * repairs.min(initial=np.inf) > _SETTLED_AFTER:
        return np.array([units.hours]), np.array([units.hours])
    quickest = 1 / max(repairs.max(), repairs[damaged].sum())
    reach = math.log1p(units.hours / quickest)
    nodes, weights = np.polynomial.legendre.leggauss(max(_TIMES, math.ceil(2 * reach)))
    times = quickest * np.expm1((nodes + 1) * reach / 2)
    return times, weights * reach / 2 * (times + quickest)


def _by_cause(units: Units, states: States, losses: Array) -> dict[str, float]:
    """Blame a loss on bad blocks if it needs them; else on the domains that are down; else on drives."""
    domains = states.down & units.of_kind("domain") & states.fatal[:, None]
    count = domains.sum(axis=1)
    causes = dict.fromkeys((DRIVES, SECTORS), 0.0)
    for unit, blame in zip(units.units, losses / np.maximum(count, 1) @ domains, strict=True):
        if unit.kind == "domain":
            causes[unit.name] = float(blame)
    causes[DRIVES] += losses[states.fatal & (count == 0)].sum().item()
    causes[SECTORS] += losses[~states.fatal].sum().item()
    return causes


def _share_among_domains(units: Units, causes: dict[str, float], losses: float) -> None:
    """Add losses that need some domain, by each one's time down and number of drives."""
    domains = [unit for unit in units.units if unit.kind == "domain"]
    weights = [len(unit.drives) * unit.failure_rate / unit.repair_rate for unit in domains]
    for unit, weight in zip(domains, weights, strict=True):
        causes[unit.name] += losses * weight / sum(weights)


def _part_lost(units: Units, states: States, hours: Array) -> float:
    """Return the part of a lost codeword's data that is gone, by the listed states if some are fatal."""
    if (in_lost_codewords := states.sums[2] @ hours) > 0:
        return float(states.fatal_share @ hours / in_lost_codewords)
    odds = float(np.mean(units.failure_rates / units.repair_rates))
    return max(share_per_loss(code, odds) for code in {batch.code for batch in units.batches})
