"""The likeliest sets of units to be down, and what each does to the data. With few units, all the sets."""

import numpy as np

from analysis.fatal_sets.decision_diagram import Array
from analysis.fatal_sets.lost_data import undecodable_data
from analysis.risk.unit_states.units import AlikeCodewords, Units

_MAX_ODDS = 0.99
"""Below 1, so that a listed set's subsets are listed too."""

_TABLE_UNITS = 18
"""With so few units, a table with a place for each set of them is quicker than a search."""

_ALWAYS_KEPT, _NEGLIGIBLE = 2**12, 1e-7
"""Beyond so many states, the rarest are left out while they add less than this share to the risk."""

_EXACT_LOSSES = 300
"""In so many of a batch's likeliest fatal sets, the erased data that can still be decoded is found."""


class States:
    """Up to `limit` states: `down[state, unit]`. State 0 has nothing down.

    The failure of unit `failing[i]` leads from state `before[i]` to `after[i]`. `unlisted` is each state's
    rate of failures that lead to none of these. For each state:

    - `fatal`: whether some codeword is lost, even with perfect reads;
    - `harm`: minus the logarithm of the chance that bad blocks cost no stripe, relative to state 0;
    - `lost_share`: the expected share of the data that is lost, and `fatal_share`, that in lost codewords;
    - `sums`: the four sums over codewords that `codeword_sums` takes over all states.
    """

    def __init__(self, units: Units, limit: int) -> None:
        down = _likeliest(units, max(limit, 2 ** int(units.starts_down.sum())))
        self.down = np.asfortranarray(down[: _number_that_matter(units, down)])  # Work goes unit by unit.
        self.start = int((self.down == units.starts_down).all(axis=1).argmax())
        self.before, self.after, self.failing = _failures(self.down)
        leaves = ~self.down
        leaves[self.before, self.failing] = False
        self.unlisted = leaves @ units.failure_rates
        self.harm, self.fatal_share = np.zeros(len(self.down)), np.zeros(len(self.down))
        self.sums = np.zeros((4, len(self.down)))
        for batch in units.batches:
            self._add(batch)
        self.fatal = self.sums[0] > 0
        self.lost_share = self.fatal_share + self.sums[3]

    @property
    def lost(self) -> Array:
        """The chance that data is lost in each state."""
        return np.where(self.fatal, 1.0, -np.expm1(-self.harm))

    def _add(self, batch: AlikeCodewords) -> None:
        masks = np.zeros((len(self.down), len(batch.stripes)), batch.masks.dtype)
        for unit, erases in enumerate(batch.masks):
            masks |= self.down[:, unit, None] * erases
        if 2**batch.code.n * 16 <= masks.size:  # A table of all masks costs less than sorting these.
            distinct, which = np.arange(2**batch.code.n), masks.astype(np.intp)
        else:
            distinct, which = np.unique(masks, return_inverse=True)
            which = which.reshape(masks.shape)
        erased = batch.bits(distinct)
        fatal = batch.diagram.is_fatal(erased).astype(float)
        dead = fatal[which]
        count = dead.sum(axis=1)
        self.sums[0] += count
        self.sums[1] += fatal_weight(batch) @ dead.T
        self.sums[2] += dead @ batch.shares
        lost_data = _lost_data(batch, distinct, erased, which[count > 0], fatal)
        self.fatal_share += lost_data[which] @ batch.shares
        if batch.bad.any():
            stripe_loss = np.minimum(batch.stripe_loss(erased.astype(float)), 1 - 1e-16) * (1 - fatal)
            harms = -np.log1p(-stripe_loss)
            self.harm += harms[which] @ batch.stripes
            lost_stripes = stripe_loss[which]
            self.sums[3] += lost_stripes @ batch.shares
            if saturates(batch):
                self.sums[1] -= np.expm1(-harms[which] * batch.stripes).sum(axis=1)
            else:
                self.sums[1] += lost_stripes @ batch.stripes


def saturates(batch: AlikeCodewords) -> bool:
    """Whether the sums count a codeword's chance to lose any stripe, and not its expected lost stripes.

    That is closer, but needs a code whose loss depends on the number of erasures alone, and equal drives.
    """
    return batch.diagram.by_count and len(set(batch.bad)) == 1


def fatal_weight(batch: AlikeCodewords) -> Array:
    """Return what each lost codeword adds to the second sum: no less than its bad blocks ever add."""
    return np.ones(len(batch.stripes)) if saturates(batch) else 1 + batch.stripes * batch.bad.sum()


def _likeliest(units: Units, limit: int) -> Array:
    odds = np.minimum(units.failure_rates / units.repair_rates, _MAX_ODDS / 2**8)
    scores = np.log(np.where(units.starts_down, _MAX_ODDS, np.maximum(odds, 1e-300)))
    down, total = np.zeros((1, len(scores)), bool), np.zeros(1)
    for unit in np.argsort(-scores, kind="stable"):
        joins = total + scores[unit] > (total.min() if len(total) >= limit else -np.inf)
        more = down[joins]
        more[:, unit] = True
        down, total = np.concatenate([down, more]), np.concatenate([total, total[joins] + scores[unit]])
        best = np.argsort(-total, kind="stable")[:limit]
        down, total = down[best], total[best]
    return down


def _number_that_matter(units: Units, down: Array) -> int:
    """Return how many states to keep, so that the others together are far rarer than one codeword's loss."""
    if len(down) <= _ALWAYS_KEPT or units.starts_down.any():
        return len(down)
    odds, batch = units.failure_rates / units.repair_rates, units.batches[0]
    lost = batch.diagram.loss(np.minimum(batch.bits(batch.masks[:, 0]) @ odds, 1)[:, None])[0]
    rarer = np.cumsum(np.exp(down @ np.log(odds))[::-1])
    return max(_ALWAYS_KEPT, int((rarer >= _NEGLIGIBLE * lost).sum()))


def _failures(down: Array) -> tuple[Array, Array, Array]:
    """Return, for each failure that leads to a listed state, the states before and after, and the unit."""
    count = down.shape[1]
    # A state's key is the XOR of its units' keys. Random ones make two equal with a chance under 1e-8.
    small = count <= _TABLE_UNITS
    unit_keys = np.asarray(
        1 << np.arange(count) if small else np.random.default_rng(0).integers(2**63, size=count)
    )
    keys = np.asarray(np.bitwise_xor.reduce(down * unit_keys, axis=1))
    failing = np.repeat(np.arange(count), down.sum(axis=0))
    after = np.flatnonzero(down.T) - failing * len(down)
    wanted = keys[after] ^ unit_keys[failing]
    if small:
        return np.bincount(keys, np.arange(len(keys))).astype(int)[wanted], after, failing
    order = np.argsort(keys)
    return order[np.searchsorted(keys[order], wanted)], after, failing


def _lost_data(batch: AlikeCodewords, masks: Array, erased: Array, met: Array, fatal: Array) -> Array:
    """Return the share of a codeword's data that each mask destroys. `met` lists masks, likeliest first."""
    code = batch.code
    lost = erased[: code.k].sum(axis=0) * fatal
    if code.proven_tolerance < code.n - code.k:
        likeliest = dict.fromkeys(met[fatal[met] > 0][: 50 * _EXACT_LOSSES].tolist())
        for at in list(likeliest)[:_EXACT_LOSSES]:
            lost[at] = undecodable_data(code, int(masks[at]))
    return np.asarray(lost / code.k)
