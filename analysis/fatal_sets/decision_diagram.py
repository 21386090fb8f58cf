"""A code's decision diagram, which gives the chance of loss when each block has its own chance to be erased.

It is the walk of `fatal_sets.counting`, kept so that it can be run many times. A layer belongs to a role,
and has a node for each subspace that the earlier erasures can leave. A layer's last node is loss.
"""

from dataclasses import dataclass
from functools import lru_cache
from typing import Any

import numpy as np
from numpy.typing import NDArray

from analysis.fatal_sets.counting import QUICK_STEPS, Space, route, widen
from codes import Code

Array = NDArray[Any]

_VALUES_AT_ONCE = 2**19


@dataclass(frozen=True)
class Layer:
    """For each node, the next layer's node if the block of `role` is `kept`, and if it is `erased`."""

    role: int
    kept: Array
    erased: Array


@dataclass(frozen=True)
class Diagram:
    """If it is not `exact`, it calls large sets of erasures fatal that may not be.

    If it is `by_count`, the i-th node of each layer stands for i erasures. There are `ends` last nodes.
    """

    layers: tuple[Layer, ...]
    ends: int
    exact: bool
    by_count: bool

    @property
    def nodes(self) -> int:
        """The number of nodes, to which the work of `loss` and `mean` is proportional."""
        return sum(len(layer.kept) for layer in self.layers)

    def is_fatal(self, erased: Array) -> Array:
        """Return whether each case is fatal, given whether each role is erased in `erased[role, case]`."""
        node = np.zeros(erased.shape[1], int)
        for layer in self.layers:
            node = np.where(erased[layer.role], layer.erased[node], layer.kept[node])
        return np.asarray(node % self.ends == self.ends - 1)

    def loss(self, erased: Array) -> Array:
        """Return the chance of loss, given each role's chance to be erased in `erased[role, case, ...]`."""
        ends = np.zeros((self.ends, *[1] * (erased.ndim - 1)))
        ends[-1] = 1
        return self.mean(erased, ends)

    def mean(self, erased: Array, ends: Array) -> Array:
        """Return the mean, for each case, of the value `ends[node, case, ...]` on which the walk ends."""
        ends = np.broadcast_to(ends, (self.ends, *erased.shape[1:]))
        widest = max(len(layer.kept) for layer in self.layers)
        step = max(1, _VALUES_AT_ONCE // (widest * erased[0, 0].size))
        means = []
        for first in range(0, erased.shape[1], step):
            values = ends[:, first : first + step]
            for layer in reversed(self.layers):
                kept = values[layer.kept]
                values = kept + (values[layer.erased] - kept) * erased[layer.role, first : first + step]
            means.append(values[0])
        return np.concatenate(means)


@lru_cache(maxsize=64)
def diagram_of(code: Code) -> Diagram:
    """Return the exact diagram if it is small enough, and otherwise one that is right for few erasures."""
    parities, proven = code.n - code.k, code.proven_tolerance
    if proven < parities and (whole := _by_subspace(code, None)):
        return whole
    counts = np.arange(proven + 2)
    layers = tuple(Layer(role, counts, np.minimum(counts + 1, proven + 1)) for role in range(code.n))
    best = Diagram(layers, proven + 2, exact=proven == parities, by_count=True)
    for most in range(proven + 1, parities + 1):
        if (deeper := _by_subspace(code, most)) is None:
            break
        best = deeper
    return best


def _by_subspace(code: Code, most: int | None) -> Diagram | None:
    """Build the diagram that is right for up to `most` erasures, or for all. Give up if it is too large."""
    nodes: dict[tuple[Space, int], int] = {((), 0): 0}
    layers, steps = [], QUICK_STEPS
    for role, column, ceiling in route(code):
        if (steps := steps - len(nodes)) < 0:
            return None
        following: dict[tuple[Space, int], int] = {}
        kept, erased = [], []
        for space, count in nodes:
            kept.append(_node(following, space, count, ceiling, most))
            wider = widen(space, column) if count != most else None
            erased.append(-1 if wider is None else _node(following, wider, count + 1, ceiling, most))
        layers.append(Layer(role, np.array([*kept, -1]), np.array([*erased, -1])))
        nodes = following
    return Diagram(tuple(layers), len(nodes) + 1, exact=most in (None, code.n - code.k), by_count=False)


def _node(
    nodes: dict[tuple[Space, int], int], space: Space, count: int, ceiling: int, most: int | None
) -> int:
    """Return a node's number, after forgetting whatever cannot matter to the remaining roles."""
    if count == most:
        space = ()
    elif space and space[0] >= ceiling:
        space = space[1:]
    return nodes.setdefault((space, 0 if most is None else count), len(nodes))
