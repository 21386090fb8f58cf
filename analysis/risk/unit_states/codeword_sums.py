"""The rates of loss of the codewords, each taken alone over all states of the units, and added up.

A loss of several codewords is counted for each, so a sum bounds the rate of losing any. There are four rates:

0. of lost codewords;
1. the same with bad blocks counted, where a lost codeword has its `fatal_weight`;
2. of lost codewords, each weighted by its share of the data;
3. of the share of the stripes that bad blocks destroy.

The rate at which a mean grows through failures is its derivative as each unit's chance q to be down grows at
λ(1 − q). It is found by the complex step: that growth rides along as a tiny imaginary part of q.
"""

import numpy as np

from analysis.fatal_sets.decision_diagram import Array
from analysis.risk.unit_states.states import fatal_weight, saturates
from analysis.risk.unit_states.units import AlikeCodewords, Units

_STEP = 1e-20

_USUAL_DOMAINS = 32
"""Each domain takes a pass over the cases, so with more of them there are fewer cases."""


def codeword_sums(units: Units, down: Array, failure_rates: Array, max_cases: int) -> Array:
    """Return the four rates (the first axis) at each time, given each unit's chance `down[unit, time]`."""
    chances = down + 1j * _STEP * failure_rates[:, None] * (1 - down)
    total: Array = np.sum([_means(batch, chances, max_cases) for batch in units.batches], axis=0)
    return np.asarray(total.imag / _STEP)


def _means(batch: AlikeCodewords, chances: Array, max_cases: int) -> Array:
    bits = batch.bits(batch.masks)
    erases = bits.sum(axis=0)
    codeword, forced, weights = _cases(batch, erases > 1, chances, max_cases)
    # Units that erase one role each are independent, so they just add to that role's chance.
    own = np.zeros((batch.code.n, len(batch.stripes), chances.shape[1]), complex)
    for unit, chance in enumerate(chances):
        hit = np.nonzero(bits[:, unit] & (erases[unit] == 1))
        own[hit] += (1 - own[hit]) * chance
    erased = np.where(batch.bits(forced)[:, :, None], 1, own[:, codeword])
    fatal = batch.diagram.loss(erased)
    stripes, shares = batch.stripes[codeword, None], batch.shares[codeword, None]
    lost_stripes = batch.stripe_loss(erased) - fatal if batch.bad.any() else 0 * fatal
    if batch.bad.any() and saturates(batch):
        any_loss = batch.diagram.mean(erased, _loss_by_count(batch)[:, codeword, None])
    else:
        any_loss = fatal_weight(batch)[codeword, None] * fatal + stripes * lost_stripes
    return np.array(
        [(weights * each).sum(axis=0) for each in (fatal, any_loss, shares * fatal, shares * lost_stripes)]
    )


def _cases(
    batch: AlikeCodewords, shared: Array, chances: Array, max_cases: int
) -> tuple[Array, Array, Array]:
    """Split each codeword by which of the units that erase several of its roles are down.

    Return each case's codeword, erased roles and chance. Past `max_cases`, the least likely count as lost.
    """
    codeword = np.arange(len(batch.stripes))
    forced = np.zeros(len(codeword), batch.masks.dtype)
    weights = np.ones((len(codeword), chances.shape[1]), complex)
    lost = np.zeros_like(weights)  # All the lost cases of a codeword become one.
    splitting = np.flatnonzero(shared.any(axis=1) & chances.any(axis=1))
    max_cases = max_cases * _USUAL_DOMAINS // max(len(splitting), _USUAL_DOMAINS)
    for unit in splitting:
        split = np.flatnonzero(shared[unit, codeword])
        if not len(split):
            continue
        masks = forced[split] | batch.masks[unit, codeword[split]]
        is_open = np.r_[np.ones(len(codeword), bool), ~batch.diagram.is_fatal(batch.bits(masks))]
        codeword, forced = np.concatenate([codeword, codeword[split]]), np.concatenate([forced, masks])
        weights = np.concatenate([weights, weights[split] * chances[unit]])
        weights[split] *= 1 - chances[unit]
        if is_open.sum() > max_cases:
            likelihood = np.where(is_open, weights.real.max(axis=1), -1)
            is_open[np.argsort(-likelihood, kind="stable")[max_cases:]] = False
        np.add.at(lost, codeword[~is_open], weights[~is_open])
        codeword, forced, weights = codeword[is_open], forced[is_open], weights[is_open]
    hit = np.flatnonzero(lost.any(axis=1))
    everything = np.full(len(hit), 2**batch.code.n - 1, forced.dtype)
    return (
        np.concatenate([codeword, hit]),
        np.concatenate([forced, everything]),
        np.concatenate([weights, lost[hit]]),
    )


def _loss_by_count(batch: AlikeCodewords) -> Array:
    """Return each codeword's chance to lose a stripe with 0, 1, … roles erased (the first axis)."""
    counts = np.arange(batch.diagram.ends - 1)
    stripe_loss = batch.stripe_loss((np.arange(batch.code.n)[:, None] < counts).astype(float))
    logs = np.log1p(-np.minimum(stripe_loss, 1 - 1e-16))
    return np.vstack([-np.expm1(np.outer(logs, batch.stripes)), np.ones(len(batch.stripes))])
