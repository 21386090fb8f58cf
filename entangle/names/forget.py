"""Forget snapshots, by name or by restic's keep rules, with the old versions that only they held.

The last complete snapshot is never dropped in favour of incomplete ones.
"""

from collections.abc import Callable, Hashable, Iterable, Mapping
from itertools import groupby, islice

from entangle.errors import BadArgument, StoreError
from entangle.format.catalog.lost_names import NameLosses
from entangle.format.records import Snapshot
from entangle.names.snapshots import BEFORE_PUT, Moment, all_snapshots, find, taken_at
from entangle.quantities import whole_number
from entangle.results import Result
from entangle.state.array_state import ArrayState
from entangle.state.commit_history import consistently
from entangle.state.home import Home
from entangle.text import plain, some
from entangle.writing import operations
from entangle.writing.session import writing

_PERIODS: dict[str, Callable[[Snapshot], Hashable]] = {
    "last": lambda snapshot: snapshot.sequence,
    "daily": lambda snapshot: taken_at(snapshot).date(),
    "weekly": lambda snapshot: taken_at(snapshot).isocalendar()[:2],
    "monthly": lambda snapshot: taken_at(snapshot).timetuple()[:2],
    "yearly": lambda snapshot: taken_at(snapshot).year,
}


class ForgetResult(Result, frozen=True):
    """The ids of the snapshots that are forgotten, and of those that are kept, oldest first."""

    forgotten: tuple[str, ...]
    kept: tuple[str, ...]


def _kept_by(rules: Mapping[str, int], snapshots: list[Snapshot]) -> set[Snapshot]:
    """Return the snapshots that any rule keeps.

    The rule `daily: N` goes back through the commits, and keeps a snapshot each time that the day changes,
    up to N; and so on. So a wrong clock takes up a period, and displaces nothing else.
    """
    return {
        next(period)
        for rule, periods in rules.items()
        for _, period in islice(groupby(reversed(snapshots), _PERIODS[rule]), periods)
    }


def _last_complete(snapshots: list[Snapshot], newest: Snapshot) -> set[Snapshot]:
    """Return the last complete snapshot, and the last with the whole of each source that `newest` lacks.

    They differ when one source has been failing for longer than another.
    """
    found = [each for each in snapshots if each.complete][-1:]
    for name in {origin.name for origin in newest.origins if not origin.complete}:
        found += [each for each in snapshots if _has_whole(each, name)][-1:]
    return set(found)


def _has_whole(snapshot: Snapshot, name: bytes) -> bool:
    return {origin.complete for origin in snapshot.origins if origin.name == name} == {True}


def forget(
    home: Home, chosen: Moment | Iterable[Moment], keep: Iterable[int | None], dry_run: bool
) -> ForgetResult:
    """Forget the chosen snapshots and, if there are rules, all others that no rule keeps, in one commit.

    `keep` has each rule's count or None, from `last` to `yearly`.
    """
    counts = zip(_PERIODS, keep, strict=True)
    named = [chosen] if isinstance(chosen, Moment) else list(chosen)
    rules = {rule: whole_number(f"--keep-{rule}", count) for rule, count in counts if count is not None}
    if rules and not any(rules.values()):
        raise BadArgument("these rules would keep no snapshot. To forget them all, give their ids")
    if not rules and not named:
        raise BadArgument("give the snapshots to forget, or a rule such as --keep-daily 7")
    if dry_run:
        return consistently(home, lambda state: _decide(state, named, rules))
    with writing(home, operations.FORGET) as session:
        result = _decide(session.state, named, rules)
        if result.forgotten:
            _drop(session.state, set(result.forgotten))
            session.commit()
    return result


def _decide(state: ArrayState, named: list[Moment], rules: Mapping[str, int]) -> ForgetResult:
    known = all_snapshots(state)
    for moment in named:
        if len(tagged := [each.id for each in known if each.tag and each.tag == moment]) > 1:
            raise StoreError(
                f"the tag '{plain(str(moment))}' is on several snapshots: {some(tagged)}. Give their ids."
            )
    chosen = {find(state, moment) for moment in named}
    unnamed = [each for each in known if each not in chosen]
    # The rules count apart the snapshots that `put` took unasked, so that neither kind displaces the other.
    rest, unasked = (
        [each for each in unnamed if (each.tag == BEFORE_PUT) == wanted] for wanted in (False, True)
    )
    kept = _kept_by(rules, rest) | _kept_by(rules, unasked) if rules else set(unnamed)
    if rest and not rest[-1].complete:
        needed = _last_complete(
            [each for each in known[: known.index(rest[-1])] if each.tag != BEFORE_PUT], rest[-1]
        )
        if refused := sorted(each.id for each in needed & chosen):
            raise StoreError(
                f"{some(refused)} cannot be forgotten, as the later snapshots are incomplete. "
                "First let a sync complete, or forget those too."
            )
        kept |= needed
    return ForgetResult(
        tuple(each.id for each in known if each not in kept), tuple(each.id for each in known if each in kept)
    )


def _drop(state: ArrayState, forgotten: set[str]) -> None:
    history, snapshots = state.history, state.history.snapshots()
    for snapshot in snapshots:
        if snapshot.id in forgotten:
            state.catalog.set_snapshot(snapshot.sequence, None)
    for name, entry in history.old_versions(NameLosses()):
        if all(snapshots[place].id in forgotten for place in history.holders(name, entry)):
            state.catalog.set_entry(name, None)
