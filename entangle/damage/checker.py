"""Check objects, and keep the record of damage in step with what the checks find."""

from collections.abc import Callable, Container, Generator, Iterable
from contextlib import closing, suppress

from entangle.damage.damage import Damage, assess, runs_due
from entangle.damage.object_checks import check_objects, check_runs
from entangle.format.records import LABEL, Run, Segment
from entangle.state import findings
from entangle.state.array_state import ArrayState
from entangle.state.findings import Flaws, Place, Recorder
from entangle.state.home import Home


class Checker:
    """One check, which may go through several states if writers commit meanwhile. It needs no lock.

    Make it before the first state. Damage is saved as soon as it is found, and only bad objects are kept
    in memory.
    """

    def __init__(self, home: Home) -> None:
        home.load()
        self._home = home
        self._on_record = findings.recall(home).by_place()
        self._suspects = set(self._on_record)
        self._absent: set[Place] = set()
        self._found: dict[Place, Flaws] = {}
        self._cleared: dict[Place, Flaws] = {}
        self._checked_runs: set[Place] = set()
        self._out_of_reach: dict[tuple[int, str], OSError] = {}
        self.read_bytes = 0
        for drive in home.candidates():
            drive.evict(LABEL)

    def unchecked_runs(self, state: ArrayState) -> list[tuple[int, Run]]:
        """Return each member and catalog run whose copy is still to be checked."""
        return [
            (member, run)
            for member, slot in state.slots.items()
            for run in runs_due(state, slot)
            if slot.readable and (member, run.name) not in self._checked_runs
        ]

    def read_runs(
        self, state: ArrayState, copies: list[tuple[int, Run]], on_read: Callable[[int], None]
    ) -> None:
        """Check copies of catalog runs, and call `on_read` with the size of each."""
        try:
            with closing(check_runs(state, copies)) as results:
                for (member, run), flaws in zip(copies, results, strict=True):
                    self._note(state, (member, run.name), run.size_bytes, flaws)
                    self._checked_runs.add((member, run.name))
                    on_read(run.size_bytes)
        finally:
            self._save(state, Recorder(state))

    def read_objects(
        self, state: ArrayState, objects: Iterable[tuple[Segment, int]]
    ) -> Generator[tuple[Segment, int, bool], None, None]:
        """Check objects. Yield each one's segment and position, and whether its drive could be reached."""
        recorder = Recorder(state)
        try:
            with closing(check_objects(state, objects)) as results:
                for segment, position, flaws in results:
                    recorder.save_soon()
                    place = segment.drives[position], segment.name(position)
                    yield segment, position, self._note(state, place, segment.object_bytes, flaws)
        finally:
            self._save(state, recorder)

    def _note(self, state: ArrayState, place: Place, size_bytes: int, flaws: Flaws) -> bool:
        """Take in the result for one object, and return whether it was within reach."""
        if place in state.absent:
            self._absent.add(place)
            return True
        if flaws != frozenset():
            self._found[place] = flaws
            self._suspects.add(place)
        if state.lacks(*place):
            return False
        self.read_bytes += size_bytes
        if place in self._on_record:
            self._cleared[place] = self._on_record.pop(place)
        return True

    def _save(self, state: ArrayState, recorder: Recorder) -> None:
        recorder.save()
        if self._found or self._cleared:
            findings.amend(self._home, self._found, self._cleared)
            self._found, self._cleared = {}, {}
        for member, error in state.out_of_reach.copy().items():
            self._out_of_reach[member, state.slots[member].drive.address] = error

    def damage(self, state: ArrayState, segments: Iterable[Segment]) -> Damage:
        """Return what listings show in this state, with what this check and earlier ones have found.

        Whatever another process has repaired meanwhile is off the record, and so is left out.
        """
        record = findings.recall(self._home)
        record.flaws = {
            member: {name: bad for name, bad in named.items() if (member, name) in self._suspects}
            for member, named in record.flaws.items()
        }
        damage = assess(state, segments, record)
        for place, flaws in record.by_place().items():
            if place[0] not in damage.absent and not _is_due(state, *place):
                damage.supersede(place, flaws)
        for member, name in self._absent:  # A listing may show an object that cannot be opened.
            if _is_due(state, member, name) and damage.of(member, name) is not None:
                with suppress(OSError):
                    state.read(member, name, 0, [memoryview(bytearray(1))])
                if (member, name) in state.absent:
                    damage.add(member, name, None)
        for member, slot in state.slots.items():
            if error := self._out_of_reach.get((member, slot.drive.address)):
                state.out_of_reach.setdefault(member, error)
        return damage

    def check(self, state: ArrayState, segments: Iterable[Segment], only: Container[Place]) -> Damage:
        """Read `only` these objects again, and return all the damage that is then known."""
        runs = [(member, run) for member, run in self.unchecked_runs(state) if (member, run.name) in only]
        self.read_runs(state, runs, lambda size_bytes: None)
        objects = (
            (s, p) for s in segments for p, member in enumerate(s.drives) if (member, s.name(p)) in only
        )
        for _ in self.read_objects(state, objects):
            pass
        return self.damage(state, segments)


def _is_due(state: ArrayState, member: int, name: str) -> bool:
    """Return whether a member should hold an object of this name."""
    if member not in state.slots:
        return False
    if not name.endswith(".seg"):
        return any(run.name == name for run in runs_due(state, state.slots[member]))
    segment = state.find_segment(int(name[:16], 16))
    return (
        segment is not None
        and member in segment.drives
        and segment.name(segment.drives.index(member)) == name
    )
