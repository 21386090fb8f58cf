"""An experiment on sets of drives that are at fault at one instant: which sets to try, and on what data."""

import os
import random
from collections.abc import Iterable, Sequence
from dataclasses import dataclass

from analysis.errors import AnalysisError, Refused
from analysis.public import plain_integer
from analysis.quantities import show_size
from analysis.runs import Progress
from codes import Code
from codes.structure import structure
from entangle.format.records import Kind
from entangle.ingest.walk import Sources
from entangle.lab.experiments.cross_domain import Racks, racks_of
from entangle.lab.experiments.drive_names import DriveNames
from entangle.lab.experiments.fault_sets import Harm, TableRow, check_row, run_row
from entangle.lab.experiments.memory_array import MemoryArray
from entangle.lab.experiments.result import Experiment, as_predicted
from entangle.lab.experiments.trial_count import DEFAULT_TRIALS, trial_counter

MAX_SOURCE_BYTES = 256 << 20

_FAILURES = range(1, 5)
_DATA_BYTES = 240 << 10
_FILES_DURING_REBUILD = 4
"""Objects appear whole, so a rebuild needs several segments to be half done."""


@dataclass(frozen=True)
class SetExperiment(Harm):
    """The options of `experiment` that choose the sets and the data, beside the harm done in each trial."""

    failures: int | Iterable[int] | None = None
    sets: str | Iterable[str | Iterable[str]] = ()
    trials: int | None = None
    exhaustive: bool = False
    source: str | os.PathLike[str] | None = None

    def run(self, names: Sequence[DriveNames], seed: int, progress: Progress) -> Experiment:
        """Run every code's trials."""
        if self.exhaustive and self.trials is not None:
            raise AnalysisError("give a number of trials or ask for every pattern, not both")
        plan = self._rows_by_code(names)
        racks = {each.code: self._racks(each) for each in names}
        count = trial_counter(progress, sum(row.count(code, self) for code in plan for row in plan[code]))
        data = random.Random(seed).randbytes(_DATA_BYTES) if self.source is None else _contents(self.source)
        results = []
        for code, rows in plan.items():
            files = _FILES_DURING_REBUILD if self.during_rebuild else 1
            array = MemoryArray(code, data, random.Random(seed), files=files, racks=racks[code])
            check_row(array, max(rows, key=lambda row: row.size), self)
            results += [run_row(array, row, self, seed, count) for row in rows]
        unknown = any(row.predicted_probability is None for row in results)
        return Experiment(
            tuple(results),
            as_predicted(results),
            self.fault,
            self.exhaustive,
            seed,
            bad_blocks=self.bad_blocks,
            during_rebuild=self.during_rebuild,
            repair=self.repair,
            notes=("Where no exact probability is given, the cases are too many to count.",) * unknown,
        )

    def _racks(self, names: DriveNames) -> Racks:
        racks = racks_of(names.code, names.hardware)
        if self.repair == "drc" and not racks:
            raise AnalysisError(
                "drc repair sends partial sums between domains; "
                f"give hardware whose domains divide the drives of {names.code}"
            )
        if self.repair == "drc" and self.bad_blocks and structure(names.code.family).is_extendable:
            raise AnalysisError(
                f"drc repair goes stripe by stripe, but {names.code} needs later stripes to get around bad "
                "blocks; leave those out, or repair it conventionally"
            )
        return racks

    def _sizes(self, widest: Code) -> list[int]:
        given = _FAILURES[: widest.n] if self.failures is None else self.failures
        sizes = set()
        for size in map(plain_integer, given) if isinstance(given, Iterable) else [given]:
            if not (isinstance(size, int) and 0 <= size <= widest.n):
                raise AnalysisError(
                    f"failures must be from 0 to the {widest.n} drives of {widest}, not {size!r}"
                )
            sizes.add(size)
        return sorted(sizes)

    def _rows_by_code(self, names: Sequence[DriveNames]) -> dict[Code, list[TableRow]]:
        """Return each code's rows: one for each number of failures that fits it, then the named sets."""
        given = [self.sets] if isinstance(self.sets, str) else self.sets
        sets = [drives if isinstance(drives, str) else list(drives) for drives in given]
        by_domain = names[0].is_described and self.failures is None and not sets
        only_named = self.failures is None and (sets or by_domain)
        sizes = [] if only_named else self._sizes(max((each.code for each in names), key=lambda code: code.n))
        drawn = None if self.exhaustive else self.trials or DEFAULT_TRIALS
        # A named set leaves nothing to chance but the bad blocks, so without them each case is tried once.
        repeats = drawn if self.bad_blocks or self.trials else None
        plan = {}
        for each in names:
            code, domains = each.code, each.hardware.domains
            if by_domain and not domains:
                raise AnalysisError(
                    "the hardware has no domains to fail; add one, or give a number of failures"
                )
            groups = {name: each.resolve(domain.drives) for name, domain in domains.items() if by_domain}
            groups |= {
                drives if isinstance(drives, str) else "+".join(drives): each.resolve(drives)
                for drives in sets
            }
            # Further harm needs a survivor, and a rebuild needs a failure.
            fitting = range(self.during_rebuild, code.n + 1 - (self.during_rebuild or self.bad_blocks > 0))
            plan[code] = [TableRow(size, drawn) for size in sizes if size in fitting]
            for name, drives in groups.items():
                if len(drives) not in fitting:
                    raise AnalysisError(
                        f"{name} is every drive of {code}, which leaves none for further harm"
                    )
                plan[code].append(TableRow(len(drives), repeats, name, drives))
            if not plan[code]:
                raise AnalysisError(f"no number of failures given fits the {code.n} drives of {code}")
        return plan


def _contents(source: str | os.PathLike[str]) -> bytes:
    """Return the files' bytes end to end, as the store packs them."""
    data = bytearray()
    for found in Sources(os.path.realpath(source)).walk(None):
        if found.kind is Kind.FILE and not found.problem:
            with open(found.path, "rb") as file:
                data += file.read(MAX_SOURCE_BYTES + 1 - len(data))
            if len(data) > MAX_SOURCE_BYTES:
                raise Refused(
                    f"{os.fspath(source)} holds over {show_size(MAX_SOURCE_BYTES)}, and every trial reads "
                    "all of it from memory; name a smaller file or folder"
                )
    if not data:
        raise Refused(f"{os.fspath(source)} holds no data; name a file, or a folder with files in it")
    return bytes(data)
