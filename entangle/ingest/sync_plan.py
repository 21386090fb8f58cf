"""Compare sources with the stored names, by their metadata alone, and list what `sync` must look at.

A name is removed only if its folder was listed, on the right disk, and did not have it.
"""

import os
from collections.abc import Iterable
from itertools import chain

from msgspec import Struct

from entangle.errors import reason
from entangle.format.records import Kind
from entangle.ingest.origins import Origins
from entangle.ingest.pipeline import Pipeline
from entangle.ingest.walk import Problem, Skipped, Source, Sources
from entangle.names import names
from entangle.state.array_state import ArrayState

_NOTES: dict[str, str] = {
    Problem.SPECIAL: "pipes, sockets and devices are not stored",
    Problem.OWN: "the array's own folders are not stored",
    Problem.EXCLUDED: "sources that --exclude matches are not stored",
}
_HARMLESS = {*_NOTES, Problem.GONE}
"""What may be left out of a complete snapshot."""


class SyncPlan(Struct):
    """What may have changed. Names that are not listed are stored as they are."""

    updates: list[Source] = []
    """The sources to look at, each folder before what is in it."""
    sizes: list[int] = []
    """The sizes of the files among them."""
    displaced: dict[bytes, list[bytes]] = {}
    """For a file or link that takes the place of a folder, the stored names below it."""
    removals: list[bytes] = []
    """The other names that are gone, each folder after what was in it."""
    skipped: dict[bytes, Skipped] = {}
    """What is out of reach, by name. It stays as it is stored, with all below it."""


def make_plan(state: ArrayState, sources: Sources, origins: Origins, pipeline: Pipeline) -> SyncPlan:
    """Walk the sources."""
    plan, present, tops = SyncPlan(), set(), {root.name for root in sources.roots}
    disks = origins.disks
    for source in chain(sources.walk(state, disks.check_folder), disks.vanished_mount_points()):
        name = source.name
        problem = source.problem or names.fault_in(name) or _note_if_changed(plan, state, pipeline, source)
        if not problem:
            present.add(name)
        elif problem not in _HARMLESS or (name in tops and _is_missed(state, source)):
            plan.skipped[name] = Skipped(os.fsdecode(source.path), str(problem))
        elif problem in _NOTES:
            pipeline.omissions.add(_NOTES[problem], source.path)
    outermost = (top for top in sorted(tops) if tops.isdisjoint(names.lineage(top)[1:]))
    stored = chain.from_iterable(names.subtree(state.catalog, top) for top in outermost)
    kept = plan.skipped.keys() | origins.kept_names()
    _sort_removals(plan, (name for name, _ in stored if name not in present), kept)
    return plan


def _note_if_changed(plan: SyncPlan, state: ArrayState, pipeline: Pipeline, source: Source) -> str:
    """Add a source to the updates unless it is known to be stored. Return any problem with looking at it."""
    try:
        status = source.lstat()
        if not pipeline.is_current(source, status, state.catalog.entry(source.name)):
            plan.updates.append(source)
            if source.kind is Kind.FILE:
                plan.sizes.append(status.st_size)
    except OSError as error:
        return Problem.GONE if isinstance(error, FileNotFoundError) else reason(error)
    return ""


def _is_missed(state: ArrayState, top: Source) -> bool:
    """Return whether leaving out a whole source makes the snapshot incomplete.

    It does not for a file or for the array itself, which a shell's `*` may have brought in, unless the name
    is stored.
    """
    is_excluded_folder = top.problem is Problem.EXCLUDED and top.kind is Kind.FOLDER
    return is_excluded_folder or any(names.subtree(state.catalog, top.name))


def _sort_removals(plan: SyncPlan, gone: Iterable[bytes], kept: set[bytes]) -> None:
    leaves = {source.name for source in plan.updates if source.kind is not Kind.FOLDER}
    kept_parent, leaf_parent = (
        names.nearest_parent(kept.__contains__),
        names.nearest_parent(leaves.__contains__),
    )
    # The folders above a kept name stay too, or it would be restored without their modes.
    above_kept = {folder for name in kept for folder in names.parents(name)}
    for name in gone:
        if name in kept or name in above_kept or kept_parent(name) is not None:
            continue
        if leaf := leaf_parent(name):
            plan.displaced.setdefault(leaf, []).append(name)
        else:
            plan.removals.append(name)
    plan.removals.reverse()
