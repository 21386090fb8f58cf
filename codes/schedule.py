"""Turn a matrix into kernel steps that reuse earlier results, so a chain of n costs n XORs."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

from codes import field, kernel
from codes.kernel import Blocks


@dataclass(frozen=True)
class Schedule:
    """`steps` is the kernel's matrix, and step i makes row `order[i]` of the original one."""

    steps: bytes
    order: tuple[int, ...]

    def run(self, sources: Blocks, targets: Blocks) -> None:
        """Fill `targets`, one for each row of the original matrix."""
        kernel.combine(self.steps, sources, targets if self._in_order else [targets[i] for i in self.order])

    def spread(self, columns: Sequence[int], count: int) -> "Schedule":
        """Return the same steps for `count` sources, of which those at `columns` are the present ones."""
        rows = len(self.order)
        places = [*columns, *range(count, count + rows)]
        steps = bytearray(rows * (count + rows))
        for old, new in enumerate(places):
            steps[new :: count + rows] = self.steps[old :: len(places)]
        return Schedule(bytes(steps), self.order)

    @cached_property
    def _in_order(self) -> bool:
        return self.order == tuple(range(len(self.order)))


def schedule(rows: Sequence[int], columns: int) -> Schedule:
    """Order the rows cheapest first. Each is computed from the sources, or from them and one earlier row."""
    # Dense rows share one pass over the sources in the kernel, so only XOR rows gain from a base.
    xor_only = [max(field.unpack(row), default=0) <= 1 for row in rows]
    best = {index: (field.weight(row) if xor_only[index] else 0, row) for index, row in enumerate(rows)}
    order: list[int] = []
    steps: list[bytes] = []
    while best:
        done = min(best, key=lambda index: best[index][0])
        steps.append(field.unpack(best.pop(done)[1], columns + len(rows)))
        base = field.unit(columns + len(order))
        order.append(done)
        if xor_only[done]:
            for index, (cost, _) in best.items():
                rest = rows[index] ^ rows[done]
                if xor_only[index] and rest.bit_count() + 1 < cost:
                    best[index] = (rest.bit_count() + 1, rest | base)
    return Schedule(b"".join(steps), tuple(order))
