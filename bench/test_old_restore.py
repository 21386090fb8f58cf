"""A restore after 30 nights of `sync`, from `rs:4+2` on drives of 20 MB/s with 8 ms seeks.

What the drives allow is the time for the four data drives to read their even share of the packs that the
restore needs, each once, with one seek in each segment that holds any. The second row counts no seeks at all.
A pack is read whole, so those bytes include chunks of it that later nights have replaced.
"""

import subprocess
from time import perf_counter

import entangle
from bench.processes import clear
from bench.slow_drives import BYTES_PER_SECOND, SEEK_SECONDS, slow
from bench.working_machine import WorkingMachine
from entangle.array import home_of
from entangle.state.commit_history import read_state

NIGHTS, ROUNDS, K = 30, 3, 4


def needed_extents(array):
    state = read_state(home_of(array))
    packs = [pack for _, entry in state.catalog.entries() for pack in state.history.packs.holders(entry)]
    return {extent for pack in packs for extent in pack.extents}


def test_a_restore_after_thirty_nights(limit, work):
    machine, folders = WorkingMachine(work / "data"), [work / f"drive{number}" for number in range(K + 2)]
    array = entangle.create(None, f"rs:{K}+2", drives=folders)
    array.sync([machine.folder])
    for _ in range(NIGHTS):
        machine.work_for_a_day()
        array.sync([machine.folder])
    extents = needed_extents(array)
    moving_seconds = sum(extent.size_bytes for extent in extents) / K / BYTES_PER_SECOND
    seeking_seconds = len({extent.segment_id for extent in extents}) * SEEK_SECONDS
    slowed, taken = entangle.assemble(None, list(map(slow, folders))), []
    for _ in range(ROUNDS):
        clear(work / "out")
        started = perf_counter()
        slowed.get(to=work / "out")
        taken.append(perf_counter() - started)
        subprocess.run(["diff", "-rq", work / "out/data", machine.folder], check=True)
    for what, least_seconds, target in (
        ("of what the drives allow", moving_seconds + seeking_seconds, 70),
        ("of their speed with no seeks", moving_seconds, None),
    ):
        shares = iter([100 * least_seconds / seconds for seconds in taken])
        limit(f"a restore after 30 nights, {what}", shares.__next__, unit="%", at_least=target, rounds=ROUNDS)
