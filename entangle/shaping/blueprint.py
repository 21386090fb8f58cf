"""Turn the options of `init` into an array's first state, or say why they cannot be."""

from typing import get_args

import codes
from codes import Code
from entangle.errors import BadArgument
from entangle.format.records import (
    MAX_BLOCK_BYTES,
    MAX_DRIVES,
    MAX_STRIPE_BYTES,
    MIN_BLOCK_BYTES,
    Commit,
    LayoutName,
    Member,
    Placement,
    new_id,
    store_code,
)

_BLOCK_BYTES = 256 << 10
_STRIPE_BYTES = 16 << 20
_LEAST_DRIVE_BYTES = 32 << 10
_LEAST_DRIVE_BLOCKS = 8
_MOST_DRIVE_BYTES = 2**60


def _default_code(drives: int, layout: str, is_pool: bool) -> str:
    if layout == "partition":
        return f"open:{max(1, drives // 2) if drives else 4}"
    if not drives or (is_pool and drives >= 8):
        return "closed:4"
    if drives < 2:
        raise BadArgument("an array needs at least 2 drives")
    small = {2: "mirror:1", 3: "rs:2+1", 4: "rs:2+2", 5: "rs:3+2"}
    return small.get(drives, f"{'closed-triple' if drives % 2 else 'closed'}:{drives // 2}")


def _default_block_bytes(code: Code, layout: str, drive_bytes: int | None) -> int:
    """Return the usual size, halved until stripes fit in memory and a drive has enough of them.

    A partition array needs many more, as each `put` ends on a whole block.
    """
    size_bytes = _BLOCK_BYTES
    while size_bytes * code.n > _STRIPE_BYTES:
        size_bytes //= 2
    room_bytes = drive_bytes or _MOST_DRIVE_BYTES
    while layout == "partition" and size_bytes > max(4096, room_bytes >> 16):
        size_bytes //= 2
    while size_bytes > max(512, room_bytes >> 7):
        size_bytes //= 2
    return size_bytes


def check_stripe(code: Code, block_bytes: int) -> None:
    """Refuse a stripe that would not fit in the store's bounded memory."""
    if block_bytes * code.n > MAX_STRIPE_BYTES:
        raise BadArgument(
            f"a stripe of {code} with blocks of {block_bytes:,} bytes is over "
            f"{MAX_STRIPE_BYTES >> 20} MiB: "
            f"blocks may have {MAX_STRIPE_BYTES // code.n:,} bytes at most"
        )


def check_pool(code: Code, drives: int, placement: str | None) -> None:
    """Refuse a number of drives that the code cannot use."""
    if drives > MAX_DRIVES:
        raise BadArgument(f"an array has at most {MAX_DRIVES:,} drives, not {drives:,}")
    if drives < code.n:
        raise BadArgument(f"{code} needs {code.n} drives, not {drives}")
    if placement == "clustered" and drives % code.n:
        raise BadArgument(f"a clustered pool of {code} needs a multiple of {code.n} drives, not {drives}")


def _check_choice(what: str, value: str | None, choices: tuple[str, ...]) -> None:
    if value is not None and value not in choices:
        raise BadArgument(f"the {what} is {' or '.join(choices)}, not {value!r}")


def blueprint(
    spec: str | Code | None,
    layout: LayoutName,
    given: int,
    pool: int | None,
    placement: Placement | None,
    drive_bytes: int | None,
    block_bytes: int | None,
) -> Commit:
    """Return the state before the first commit. `given` is the number of real drives; 0 if simulated."""
    _check_choice("layout", layout, get_args(LayoutName))
    _check_choice("placement", placement, get_args(Placement))
    if given and pool not in (None, given):
        raise BadArgument(f"the pool is to have {pool} drives, but {given} are given")
    count = given if pool is None else pool
    is_pool = pool is not None or placement is not None
    if count > MAX_DRIVES or (pool is not None and pool < 2):
        raise BadArgument(f"an array has 2 to {MAX_DRIVES:,} drives, not {count:,}")
    code = codes.parse(_default_code(count, layout, is_pool) if spec is None else spec)
    if placement is not None and not count:
        raise BadArgument("a placement is for a pool: give its width with --drives N")
    if layout == "partition":
        if code.family != "open" or is_pool:
            raise BadArgument(
                "the partition layout takes the code open:N and no pool; `close` closes the chain later"
            )
        if drive_bytes is None:
            raise BadArgument(
                "the partition layout fills one pair of drives at a time, so it needs --drive-size"
            )
    if is_pool:
        placement = placement or "declustered"
        check_pool(code, count, placement)
    elif given not in (0, code.n):
        hint = f" For a pool of them, add --drives {given}." if given > code.n and layout == "striped" else ""
        raise BadArgument(f"{code} needs {code.n} drives, but {given} are given.{hint}")
    block_bytes = _default_block_bytes(code, layout, drive_bytes) if block_bytes is None else block_bytes
    if not isinstance(block_bytes, int) or not MIN_BLOCK_BYTES <= block_bytes <= MAX_BLOCK_BYTES:
        raise BadArgument(
            f"the block size is {MIN_BLOCK_BYTES} bytes to {MAX_BLOCK_BYTES >> 20} MiB, not {block_bytes}"
        )
    check_stripe(code, block_bytes)
    least_bytes = (
        block_bytes if layout == "partition" else max(_LEAST_DRIVE_BYTES, _LEAST_DRIVE_BLOCKS * block_bytes)
    )
    if drive_bytes is not None and not (isinstance(drive_bytes, int) and drive_bytes <= _MOST_DRIVE_BYTES):
        raise BadArgument("the drive size must be a whole number of bytes, and 1 EiB at most")
    if drive_bytes is not None and drive_bytes < least_bytes:
        raise BadArgument(f"the drive size must be {least_bytes:,} bytes or more here, not {drive_bytes:,}")
    names = [f"V{number}" for number in range(1, count + 1)] if is_pool else code.drives
    return Commit(
        array=new_id(),
        id=0,
        parent=0,
        sequence=0,
        broadcast=0,
        layout=layout,
        block_bytes=block_bytes,
        drive_bytes=drive_bytes,
        placement=placement,
        members=tuple(Member(new_id(), name) for name in names),
        codes=(store_code(code),),
        code=0,
    )
