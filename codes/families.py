"""Parse specs such as `rs:10+4`. Each family is one constructor here, and one line in `structure`."""

import operator
import re
from collections.abc import Callable, Iterable
from functools import lru_cache
from typing import NamedTuple

from codes import alpha, field, matrices, tamo_barg
from codes.code import Code
from codes.deferred import DeferredRows, Rows
from codes.errors import CodeError

MAX_DRIVES = 512
_MAX_NAME_LENGTH = 100

Parities = dict[str, bytes]
"""Each parity drive's name, and its row of factors."""


class _DeferredParities(NamedTuple):
    """The parity drives of `k` data drives, for a family whose rows need galois."""

    k: int
    names: tuple[str, ...]
    rows: DeferredRows


def _sum_of(k: int, drives: Iterable[int]) -> bytes:
    """Return the row that XORs these data drives, counted from 1."""
    chosen = set(drives)
    return bytes(drive in chosen for drive in range(1, k + 1))


def _named(letter: str, rows: Iterable[bytes]) -> Parities:
    return {f"{letter}{number}": row for number, row in enumerate(rows, 1)}


def _names(letter: str, count: int) -> tuple[str, ...]:
    return tuple(f"{letter}{number}" for number in range(1, count + 1))


def _require(holds: bool, otherwise: str) -> None:
    if not holds:
        raise CodeError(otherwise)


def _open(n: int) -> Parities:
    return _named("P", (_sum_of(n, range(1, last + 1)) for last in range(1, n + 1)))


def _closed(n: int) -> Parities:
    _require(n >= 3, "a closed chain needs N of 3 or more")
    return _open(n) | {"P1": _sum_of(n, range(2, n + 1))}  # D1 + Pn, in which D1 cancels.


def _open_mirrored(n: int) -> Parities:
    return _open(n) | {"Q1": _sum_of(n, [n])}


def _closed_paired(n: int) -> Parities:
    groups = [[first, first + 2] for first in range(1, n - 1, 4)]
    if n % 4 == 2:
        groups.append([n - 1])
    return _closed(n) | _named("Q", (_sum_of(n, group) for group in groups))


def _closed_triple(n: int) -> Parities:
    return _closed(n) | {"Q1": _sum_of(n, range(n, 0, -2))}


def _mirror(n: int) -> Parities:
    return _named("P", (_sum_of(n, [drive]) for drive in range(1, n + 1)))


def _replica(copies: int) -> Parities:
    _require(copies >= 2, "R must be 2 or more, as it counts the original too")
    return _named("P", [b"\1"] * (copies - 1))


def _rs(k: int, m: int) -> _DeferredParities:
    _require(m >= 1, "M must be 1 or more")
    _require(k + m <= 256, "K + M must be at most 256, the size of the field")
    return _DeferredParities(k, _names("P", m), DeferredRows(matrices.cauchy, (k, m), mds=True))


def _lrc(k: int, groups: int, extra: int) -> _DeferredParities:
    _require(groups >= 1 and k % groups == 0, "L must be 1 or more, and divide K")
    _require(k + extra <= 255 or (k == 255 and groups == 17 and extra <= 2), "K + G must be at most 255")
    names = _names("L", groups) + _names("G", extra)
    return _DeferredParities(k, names, DeferredRows(_lrc_rows, (k, groups, extra)))


def _lrc_rows(k: int, groups: int, extra: int) -> Rows:
    size = k // groups
    local = (_sum_of(k, range(first, first + size)) for first in range(1, k + 1, size))
    return (*local, *(matrices.global_parities(groups, size, extra) if extra else ()))


def _alpha(classes: int, s: int, p: int, n: int) -> Parities:
    _require(classes <= len(alpha.CLASSES), "A must be 1, 2 or 3")
    _require(1 <= s <= p, "S must be from 1 to P")
    _require(n >= 3, "N must be 3 or more")
    _require((classes + 1) * n <= MAX_DRIVES, f"a code has at most {MAX_DRIVES} drives")
    rows: dict[int, bytes] = {}
    for strand_class, kind in enumerate(alpha.CLASSES[:classes]):
        for strand in alpha.strands(strand_class, classes, s, p, n):
            _require(
                len(strand) >= 3,
                f"the {kind} strand through D{strand[0]} is too short to close, as it has fewer than "
                "3 data drives; raise N",
            )
            for length, drive in enumerate(strand, 1):
                rows[strand_class * n + drive] = _sum_of(n, strand[:length] if length > 1 else strand[1:])
    return _named("P", (rows[number] for number in sorted(rows)))


def _tamo_barg(k: int, m: int, r: int) -> _DeferredParities:
    widest = tamo_barg.largest_width(r) if r else 0
    _require(
        widest > 0, "R + 1 must be a power of 2 or divide 255, so R is one of 1, 2, 3, 4, 7, 14, 15, 16, …"
    )
    _require(k % r == 0, "R must divide K")
    _require((k + m) % (r + 1) == 0, "R + 1 must divide K + M")
    _require(m >= k // r, "M must be at least K/R, a parity for each group of data drives")
    _require(k + m <= widest, f"K + M must be at most {widest}")
    return _DeferredParities(k, _names("P", m), DeferredRows(matrices.tamo_barg_parities, (k, k + m, r)))


_FAMILIES: dict[str, tuple[str, Callable[..., Parities | _DeferredParities]]] = {
    "open": ("N", _open),
    "closed": ("N", _closed),
    "open-mirrored": ("N", _open_mirrored),
    "closed-paired": ("N", _closed_paired),
    "closed-triple": ("N", _closed_triple),
    "mirror": ("N", _mirror),
    "replica": ("R", _replica),
    "rs": ("K+M", _rs),
    "lrc": ("K+L+G", _lrc),
    "tamo-barg": ("K+M:R", _tamo_barg),
    "ae": ("A,S,P:N", _alpha),
}


def _code(spec: str, parities: Parities | _DeferredParities) -> Code:
    rows: Rows | DeferredRows
    if isinstance(parities, _DeferredParities):
        k, names, rows = parities
    else:
        names, rows = tuple(parities), tuple(parities.values())
        k = len(rows[0])
    _require(k + len(names) <= MAX_DRIVES, f"a code has at most {MAX_DRIVES} drives")
    return Code(spec, _names("D", k) + names, k, rows)


def _numbered(family: str, arguments: str) -> Code:
    form, build = _FAMILIES[family]
    pattern = re.sub("[A-Z]", "[0-9]{1,9}", re.escape(form))
    _require(re.fullmatch(pattern, arguments) is not None, f"write it as {family}:{form}, in whole numbers")
    numbers = [int(number) for number in re.findall("[0-9]+", arguments)]
    _require(numbers[0] >= 1, f"{form[0]} must be 1 or more")
    _require(max(numbers) <= MAX_DRIVES, f"a code has at most {MAX_DRIVES} drives")
    return _code(f"{family}:{re.sub('[A-Z]', '{}', form).format(*numbers)}", build(*numbers))


def _xor(arguments: str) -> Code:
    sums = []
    for text in arguments.split(","):
        well_formed = re.fullmatch(r"d[1-9][0-9]{0,8}(\+d[1-9][0-9]{0,8})*", text) is not None
        _require(well_formed, f"{text.upper()!r} is not a sum of data drives, such as D1+D2")
        terms = sorted(int(term[1:]) for term in text.split("+"))
        _require(len(set(terms)) == len(terms), f"{text.upper()} names a drive twice, which cancels it")
        sums.append(terms)
    k = max(map(max, sums))
    _require(k + len(sums) <= MAX_DRIVES, f"a code has at most {MAX_DRIVES} drives")
    spec = "xor:" + ",".join("+".join(f"D{term}" for term in terms) for terms in sums)
    return _code(spec, _named("P", (_sum_of(k, terms) for terms in sums)))


def _matrix(arguments: str, name: str | None = None) -> Code:
    _require(
        re.fullmatch(r"[0-9]{1,9}([,/][0-9]{1,9})*", arguments) is not None,
        "write its parity rows in decimal, with / between them, as in matrix:1,1,1,1/1,2,4,8",
    )
    table = _table(map(int, row.split(",")) for row in arguments.split("/"))
    return _own_code(name, table)


def _table(rows: Iterable[Iterable[int]]) -> list[bytes]:
    try:
        table = [bytes(map(operator.index, row)) for row in rows]
    except (TypeError, ValueError):
        raise CodeError("a matrix is rows of whole numbers from 0 to 255") from None
    _require(bool(table and table[0]), "a matrix needs at least one row and one column")
    k = len(table[0])
    _require(all(len(row) == k for row in table), f"every row must have {k} factors, as the first has")
    return table


def _own_code(name: str | None, parity: list[bytes]) -> Code:
    _require(all(map(any, parity)), "a row of zeros would be a drive that holds nothing")
    if name is not None:
        _require(
            isinstance(name, str)
            and name.isprintable()
            and 0 < len(name.strip()) <= len(name) <= _MAX_NAME_LENGTH,
            f"a code's name is 1 to {_MAX_NAME_LENGTH} printable characters, not {name!r}",
        )
        _require(
            bool(name.strip("0123456789,/ ")),
            f"the name {name!r} would read as a matrix's rows; add a letter",
        )
    # The prefix keeps a name such as "open:3" from being taken for a family, by any release.
    return _code(with_rows("matrix:" + (name or ""), parity), _named("P", parity))


def with_rows(label: str, parity: Iterable[bytes]) -> str:
    """Return the spec of the code with this `str`. That of a named matrix goes on with `=` and its rows."""
    family, _, name = label.partition(":")
    rows = "/".join(",".join(map(str, row)) for row in parity) if family == "matrix" else name
    return label if name == rows else f"{label}{'=' if name else ''}{rows}"


@lru_cache(maxsize=1024)
def _parse(spec: str) -> Code:
    if named := re.fullmatch(r"\s*matrix:(.*)=([^=]*)", spec, re.IGNORECASE):
        return _matrix(re.sub(r"\s", "", named[2]), named[1])
    family, _, arguments = re.sub(r"\s*([:+,/])\s*", r"\1", spec.strip().lower()).partition(":")
    if family == "xor":
        return _xor(arguments)
    if family == "matrix":
        return _matrix(arguments)
    forms = ", ".join(f"{name}:{form}" for name, (form, _) in _FAMILIES.items())
    _require(family in _FAMILIES, f"the families are {forms}, xor:D1+D2,D2+D3,… and matrix:1,1/1,2/…")
    return _numbered(family, arguments)


def parse(spec: str | Code) -> Code:
    """Return the code that a spec such as `closed:4` or `rs:10+4` names. A `Code` passes through."""
    if isinstance(spec, Code):
        return spec
    _require(isinstance(spec, str), f"a code spec is text such as 'closed:4', not {spec!r}")
    try:
        return _parse(spec)
    except CodeError as error:
        raise CodeError(f"bad code spec {spec!r}: {error}") from None


def from_matrix(
    rows: Iterable[Iterable[int]], *, name: str | None = None, generator: bool | None = None
) -> Code:
    """Return the code with these rows of factors, 0 to 255, each with a column for each data drive.

    They are the parity rows if `generator` is False, and a whole generator like `Code.matrix` if it is True.
    By default they are read as a generator if they start with the identity and go on past it.
    The code prints as `matrix:` and its `name`, or its shape if it has none. Its spec adds `=` and the rows.
    """
    table = _table(rows)
    k = len(table[0])
    is_systematic = len(table) > k and all(field.pack(table[row]) == field.unit(row) for row in range(k))
    _require(
        is_systematic or not generator,
        f"a generator is the {k} rows of the identity, and then the parity rows",
    )
    if generator or (generator is None and is_systematic):
        table = table[k:]
    return _own_code(f"{k}+{len(table)}" if name is None else name, table)
