"""Trials in which a set of drives is at fault at one instant."""

import random
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from itertools import combinations
from math import comb, sqrt
from statistics import stdev
from typing import get_args

from analysis.errors import AnalysisError
from analysis.runs import Z_95
from codes import Code
from entangle.lab.experiments.cross_domain import PartialSumRepair, conventional_bytes
from entangle.lab.experiments.memory_array import MemoryArray
from entangle.lab.experiments.prediction import Trial, is_fatal, loss_probability, rebuilt_at_halfway
from entangle.lab.experiments.result import Fault, Observation, Outcome, Repair, outcome_of


@dataclass(frozen=True)
class Harm:
    """What happens in every trial, beside the choice of drives."""

    fault: Fault = "fail"
    bad_blocks: int = 0
    during_rebuild: bool = False
    repair: Repair = "conventional"

    def __post_init__(self) -> None:
        if self.fault not in get_args(Fault):
            raise AnalysisError(f"the fault is fail or corrupt, not {self.fault!r}")
        if self.repair not in get_args(Repair):
            raise AnalysisError(f"the repair is conventional or drc, not {self.repair!r}")
        if not (isinstance(self.bad_blocks, int) and self.bad_blocks >= 0):
            raise AnalysisError(f"bad blocks must be a whole number, 0 or more, not {self.bad_blocks!r}")
        if self.during_rebuild and self.fault != "fail":
            raise AnalysisError("a failure during a rebuild goes with failed drives, not corrupt ones")


@dataclass(frozen=True)
class TableRow:
    """The trials for one result: of a named set of `drives`, or else of any `size` drives.

    With `trials` None, each choice of drives is tried once.
    """

    size: int
    trials: int | None
    name: str | None = None
    drives: tuple[str, ...] = ()

    def count(self, code: Code, harm: Harm) -> int:
        """Return the number of trials."""
        sets = 1 if self.name else comb(code.n, self.size)
        return self.trials or sets * (code.n - self.size if harm.during_rebuild else 1)


def _trials(array: MemoryArray, row: TableRow, harm: Harm, rng: random.Random) -> Iterator[Trial]:
    code = array.code
    if row.trials:
        sets = (row.drives or tuple(rng.sample(code.drives, row.size)) for _ in range(row.trials))
    else:
        sets = (drives for drives in ([row.drives] if row.name else combinations(code.drives, row.size)))
    for drives in sets:
        survivors = [drive for drive in code.drives if drive not in drives]
        blocks = array.blocks_on(survivors) if harm.bad_blocks else []
        further: list[str | None] = [None]
        if harm.during_rebuild:
            further = [rng.choice(survivors)] if row.trials else [*survivors]
        for last in further:
            yield Trial(drives, last, tuple(rng.sample(blocks, harm.bad_blocks)))


def check_row(array: MemoryArray, row: TableRow, harm: Harm) -> None:
    """Raise unless the surviving drives have enough blocks to spoil."""
    blocks = (array.code.n - row.size) * sum(array.segment_stripes)
    if harm.bad_blocks > blocks:
        raise AnalysisError(
            f"without {row.size} of its drives, {array.code} has {blocks} blocks left, so "
            f"{harm.bad_blocks:,} cannot be bad; ask for fewer, or give a larger source"
        )


def _rebuild_until_failure(array: MemoryArray, drives: tuple[str, ...], further: str) -> int:
    """Return the bytes that each of the drives has got back by then."""
    stripes = array.segment_stripes
    halfway_bytes = sum(stripes[: rebuilt_at_halfway(stripes)]) * array.block_bytes

    def fail_at_halfway(done_bytes: int, total_bytes: int) -> None:
        if done_bytes >= halfway_bytes * len(drives):
            array.set_offline([further], True)

    array.erase(drives)
    array.rebuild(drives, fail_at_halfway)
    array.erase([further])
    return halfway_bytes


def _run_trial(array: MemoryArray, trial: Trial, harm: Harm) -> Observation:
    """Harm the array, read it, and rebuild it if nothing is lost."""
    fatal = is_fatal(array.code, array.segment_stripes, trial)
    array.restore()
    array.spoil(trial.bad_blocks)
    if trial.further is None:
        failed, read_bytes, crossing_bytes, done = trial.drives, 0, 0, {}
        lost_bytes, wrong_bytes = array.read(harm.fault, failed)
        array.erase(failed)
    else:
        done = dict.fromkeys(trial.drives, _rebuild_until_failure(array, trial.drives, trial.further))
        failed, read_bytes = (*trial.drives, trial.further), array.segment_bytes_read
        crossing_bytes = conventional_bytes(array.racks, array.bytes_read_by_drive(), done)
        lost_bytes, wrong_bytes = array.read()
    if lost_bytes:
        return Observation(fatal, lost_bytes, wrong_bytes)
    if harm.repair == "drc":
        repair = PartialSumRepair(array, trial)
        wrong_bytes += repair.wrong_bytes
        read_bytes, crossing_bytes = array.segment_bytes_read, repair.crossing_bytes
    else:
        if trial.bad_blocks or harm.fault == "corrupt":
            array.forget_damage()
        before_bytes, before = array.segment_bytes_read, array.bytes_read_by_drive()
        array.rebuild(failed)
        wrong_bytes += array.wrong_bytes_on(failed)
        read_bytes += array.segment_bytes_read - before_bytes
        written = {drive: array.drive_bytes - done.get(drive, 0) for drive in failed}
        crossing_bytes += conventional_bytes(array.racks, array.bytes_read_by_drive() - before, written)
    return Observation(
        fatal, 0, wrong_bytes, rebuilds=1, read_bytes=read_bytes, crossing_bytes=crossing_bytes
    )


def _margin(values: list[int]) -> float:
    return Z_95 * stdev(values) / sqrt(len(values)) if len(values) > 1 else 0.0


def run_row(
    array: MemoryArray, row: TableRow, harm: Harm, seed: int, on_trial: Callable[[], None]
) -> Outcome:
    """Run a row's trials. Each row has its own generator, so that it does not depend on the other rows."""
    code, seen = array.code, []
    for trial in _trials(
        array, row, harm, random.Random(f"{seed} {code} {'+'.join(row.drives) or row.size}")
    ):
        seen.append(_run_trial(array, trial, harm))
        on_trial()
    is_sample, rebuilt = bool(row.trials or harm.bad_blocks), row.size + harm.during_rebuild
    rebuilt_bytes, reads = rebuilt * array.drive_bytes, [each.read_bytes for each in seen if each.rebuilds]
    crossing = None
    if array.racks and rebuilt and reads:
        crossing = sum(each.crossing_bytes for each in seen) / len(reads) / rebuilt_bytes
    return replace(
        outcome_of(code, len(array.data), seen, is_sample, rebuilt),
        failures=row.size,
        predicted_probability=loss_probability(
            code, array.segment_stripes, row.drives or row.size, harm.during_rebuild, harm.bad_blocks
        ),
        lost_share_margin=_margin([each.lost_bytes for each in seen]) / len(array.data) if is_sample else 0.0,
        reads_per_block_margin=_margin(reads) / max(1, rebuilt_bytes) if is_sample else 0.0,
        name=row.name,
        drives=row.drives,
        cross_domain_reads_per_block=crossing,
    )
