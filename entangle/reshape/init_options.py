"""Validate the options of `init`, and turn them into an array's initial state."""

from typing import get_args

import codes
from codes import Code
from entangle.errors import BadArgument
from entangle.format import features
from entangle.format.records import (
    MAX_BLOCK_BYTES,
    MAX_DRIVES,
    MAX_STRIPE_BYTES,
    MIN_BLOCK_BYTES,
    Commit,
    Member,
    Placement,
    new_id,
    store_code,
)
from entangle.layouts import LAYOUTS
from entangle.layouts.pools import default_placement
from entangle.quantities import MOST, whole_number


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
    if drives < code.n:
        raise BadArgument(f"{code} needs {code.n} drives, not {drives}")
    if placement == "clustered" and drives % code.n:
        raise BadArgument(f"a clustered pool of {code} needs a multiple of {code.n} drives, not {drives}")


def _check_choice(what: str, value: str | None, choices: tuple[str, ...]) -> None:
    if value is not None and value not in choices:
        raise BadArgument(f"the {what} is {' or '.join(choices)}, not {value!r}")


def initial_commit(
    spec: str | Code | None,
    layout_name: str,
    given: int,
    pool: int | None,
    placement: Placement | None,
    drive_bytes: int | None,
    block_bytes: int | None,
) -> Commit:
    """Return the state before the first commit. `given` is the number of real drives; 0 if simulated."""
    _check_choice("layout", layout_name, tuple(LAYOUTS))
    layout = LAYOUTS[layout_name]
    _check_choice("placement", placement, get_args(Placement))
    is_pool, count = pool is not None or placement is not None, given
    if given or pool is not None:
        count = whole_number("the number of drives", given if pool is None else pool, 2, MAX_DRIVES)
    if given not in (0, count):
        raise BadArgument(f"the pool is to have {count} drives, but {given} are given")
    if drive_bytes is not None:
        drive_bytes = whole_number("the drive size in bytes", drive_bytes, least=1)
    code = codes.parse(layout.default_spec(count, is_pool) if spec is None else spec)
    if placement is not None and not count:
        raise BadArgument("a placement is for a pool: give its width with --drives N")
    layout.check_options(code, is_pool, drive_bytes)
    if is_pool:
        placement = placement or default_placement(code, count)
        check_pool(code, count, placement)
    elif given not in (0, code.n):
        hint = f" For a pool of them, add --drives {given}." if given > code.n and layout.allows_pools else ""
        raise BadArgument(f"{code} needs {code.n} drives, but {given} are given.{hint}")
    if block_bytes is None:
        block_bytes = layout.default_block_bytes(code, drive_bytes or MOST)
    block_bytes = whole_number("the block size in bytes", block_bytes, MIN_BLOCK_BYTES, MAX_BLOCK_BYTES)
    check_stripe(code, block_bytes)
    least_bytes = layout.least_drive_bytes(block_bytes)
    if drive_bytes is not None and drive_bytes < least_bytes:
        raise BadArgument(f"the drive size must be {least_bytes:,} bytes or more here, not {drive_bytes:,}")
    names = [f"V{number}" for number in range(1, count + 1)] if is_pool else code.drives
    return Commit(
        array=new_id(),
        id=0,
        parent=0,
        sequence=0,
        broadcast=0,
        layout=layout.name,
        features=features.upgraded(layout.features),
        block_bytes=block_bytes,
        drive_bytes=drive_bytes,
        placement=placement,
        members=tuple(Member(new_id(), name) for name in names),
        codes=(store_code(code),),
        code=0,
    )
