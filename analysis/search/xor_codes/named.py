"""The codes of the named families that have a given size."""

from collections.abc import Iterator
from contextlib import suppress

import codes

_CHAINS = ("mirror", "open", "closed", "open-mirrored", "closed-triple", "closed-paired")


def named_codes(data: int, parity: int) -> list[codes.Code]:
    """Return each family's codes of this size. Where two specs have the same matrix, the first stands."""
    found: dict[bytes, codes.Code] = {}
    for spec in _specs(data, parity):
        with suppress(codes.CodeError):  # The family has no such member.
            code = codes.parse(spec)
            if (code.k, code.n) == (data, data + parity):
                found.setdefault(code.matrix.tobytes(), code)
    return list(found.values())


def _specs(data: int, parity: int) -> Iterator[str]:
    yield f"replica:{parity + 1}"
    yield from (f"{family}:{data}" for family in _CHAINS)
    yield f"rs:{data}+{parity}"
    yield from (f"lrc:{data}+{groups}+{parity - groups}" for groups in range(2, min(data // 2 + 1, parity)))
    yield from (f"tamo-barg:{data}+{parity}:{reads}" for reads in range(2, data))
    if parity > data and parity % data == 0:
        for height in range(1, data // 3 + 1):
            yield from (f"ae:{parity // data},{height},{height + extra}:{data}" for extra in (0, 1))
