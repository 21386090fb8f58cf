"""The array: a thin front over the modules that do the work. Each operation sees the newest commit.

Each method imports its own module, since start-up is most of what a short command costs.
"""

from __future__ import annotations

import numbers
import os
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from typing import TYPE_CHECKING, BinaryIO, Literal, Self

import entangle
from codes import Code
from entangle.access.array_view import ArrayView, StoredFiles
from entangle.drives import Place
from entangle.errors import BadArgument
from entangle.format.records import Placement
from entangle.io.view import View
from entangle.names.names import Name, checked
from entangle.progress import Progress
from entangle.quantities import checked_rate
from entangle.state.home import Home
from entangle.state.keyring import Passphrase
from entangle.state.survey import quiet_survey, survey

if TYPE_CHECKING:
    from entangle.access.open_modes import Store
    from entangle.ingest.content import Content
    from entangle.names.snapshots import Moment

Path = str | os.PathLike[str]


def _places(drives: Iterable[Place]) -> list[Place]:
    if isinstance(drives, str | os.PathLike | numbers.Integral):
        raise BadArgument(f"drives is a list of paths, URLs or drive objects, not {drives!r}")
    return list(drives)


class Array(StoredFiles):
    """A set of drives that store files together. Get one from `create`, `open` or `assemble`.

    It holds no lock and no open file between calls, so threads and processes may share an array freely.
    """

    def __init__(self, home: Home) -> None:
        self._home = home

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        """Every write is durable when its call returns, so there is nothing left to do."""

    def __repr__(self) -> str:
        return f"<Array {self._home.shown}>"

    def _new_view(self) -> View:
        return View(self._home)

    def _store(self, allow_degraded: bool) -> Store:
        from entangle.ingest import batch

        def store(name: bytes, content: Content, how: str) -> None:
            batch.commit(self._home, [lambda changes: changes.write(name, content, how)], allow_degraded)

        return store

    def put(
        self,
        name: Name,
        data: bytes | BinaryIO,
        *,
        allow_degraded: bool = False,
        progress: Progress | None = None,
    ) -> entangle.PutResult:
        """Store bytes, or the rest of a binary file, under a name."""
        from entangle.ingest.put import put_content
        from entangle.ingest.streams import content_of

        return put_content(self._home, checked(name), content_of(data), allow_degraded, progress)

    def put_from_command(
        self,
        name: Name,
        command: str | Sequence[str],
        *,
        allow_degraded: bool = False,
        progress: Progress | None = None,
    ) -> entangle.PutResult:
        """Store what a command prints, or raise if it fails. A string is run by the shell; a list is not."""
        from entangle.ingest.put import put_content
        from entangle.ingest.streams import CommandOutput

        return put_content(self._home, checked(name), CommandOutput(command), allow_degraded, progress)

    def put_files(
        self,
        sources: Iterable[Name],
        *,
        name: Name | None = None,
        update: bool = False,
        exclude: Iterable[str] = (),
        exclude_from: Iterable[Name] = (),
        exclude_caches: bool = False,
        one_file_system: bool = False,
        allow_degraded: bool = False,
        progress: Progress | None = None,
    ) -> entangle.PutResult:
        """Store files and folders, named as `cp -r` would, or one as `name`. Check the result's `skipped`."""
        from entangle.ingest.put import put_files
        from entangle.ingest.walk import Sources

        given = Sources(sources, name, exclude, exclude_from, exclude_caches, one_file_system)
        if update:
            from entangle.repair.scrub import scrub_after_assemble

            scrub_after_assemble(self._home, progress)
        return put_files(self._home, given, update, allow_degraded, progress)

    def at(self, snapshot: Moment | None) -> ArrayView:
        """Return a read-only view of the snapshot with this id, tag or time; with None, of the present."""
        return ArrayView(self._home, snapshot)

    def mount(self, folder: Path, *, on_ready: Callable[[], object] | None = None) -> entangle.MountResult:
        """Show the files and snapshots in an empty folder, read-only, until Ctrl-C or `umount`.

        `on_ready` is called once it is mounted. Whatever uses the folder waits until that call has returned.
        """
        from entangle.access.mount.mount import mount

        return mount(self._home, folder, on_ready)

    def sync(
        self,
        sources: Iterable[Name],
        *,
        name: Name | None = None,
        exclude: Iterable[str] = (),
        exclude_from: Iterable[Name] = (),
        exclude_caches: bool = False,
        one_file_system: bool = False,
        tag: str | None = None,
        dry_run: bool = False,
        replace: bool = False,
        allow_empty: bool = False,
        allow_degraded: bool = False,
        progress: Progress | None = None,
    ) -> entangle.SyncResult:
        """Make the stored names equal to their sources, and take a snapshot. Check the result's `skipped`."""
        from entangle.ingest.sync import sync
        from entangle.ingest.walk import Sources
        from entangle.repair.scrub import scrub_after_assemble

        given = Sources(sources, name, exclude, exclude_from, exclude_caches, one_file_system)
        if not dry_run:
            scrub_after_assemble(self._home, progress)
        return sync(
            self._home,
            given,
            tag=tag,
            dry_run=dry_run,
            take_over=replace,
            allow_empty=allow_empty,
            allow_degraded=allow_degraded,
            progress=progress,
        )

    def snapshot(self, tag: str | None = None) -> entangle.SnapshotInfo:
        """Keep the names as they are now, until the snapshot is forgotten."""
        from entangle.names.snapshots import snapshot

        return snapshot(self._home, tag)

    def snapshots(self) -> list[entangle.SnapshotInfo]:
        """Return the snapshots, oldest first."""
        from entangle.names.snapshots import snapshots

        return snapshots(self._home)

    def versions(self, prefix: Name = "", *, glob: str | None = None) -> Iterator[entangle.VersionInfo]:
        """Return every distinct version of the files and links that `ls` would choose, in any snapshot."""
        from entangle.names.versions import versions

        return versions(self._new_view(), prefix, glob)

    def diff(self, older: Moment, newer: Moment | None = None) -> entangle.DiffResult:
        """Compare a snapshot with another, or with the present."""
        from entangle.names.diff import diff

        return diff(self._home, older, newer)

    def forget(
        self,
        snapshots: Iterable[Moment] | Moment = (),
        *,
        keep_last: int | None = None,
        keep_daily: int | None = None,
        keep_weekly: int | None = None,
        keep_monthly: int | None = None,
        keep_yearly: int | None = None,
        dry_run: bool = False,
    ) -> entangle.ForgetResult:
        """Forget these snapshots and, given rules, all that no rule keeps. `compact` frees their space."""
        from entangle.names.forget import forget

        return forget(
            self._home, snapshots, (keep_last, keep_daily, keep_weekly, keep_monthly, keep_yearly), dry_run
        )

    def rm(
        self,
        names: Iterable[Name] = (),
        *,
        everywhere: bool = False,
        lost: bool = False,
        gone: Iterable[str] = (),
    ) -> entangle.RemoveResult:
        """Remove names and all below them, or with `lost` what is beyond repair. `compact` frees space.

        With `everywhere`, they go from the snapshots too.
        `lost` needs every drive, but for those that are named as `gone` for good.
        """
        from entangle.names.remove import rm, rm_everywhere
        from entangle.repair.remove_lost import remove_lost

        if lost and (names or everywhere):
            raise BadArgument("give either names or lost=True")
        if gone and not lost:
            raise BadArgument("drives are named as gone only when removing what is lost")
        return (
            remove_lost(self._home, gone)
            if lost
            else (rm_everywhere if everywhere else rm)(self._home, names)
        )

    def compact(self, *, max_unused: float = 0, progress: Progress | None = None) -> entangle.CompactResult:
        """Free the space of removed and replaced files, until it is at most the share `max_unused`."""
        from entangle.reshape.compact import compact

        return compact(self._home, max_unused, progress)

    def health(self) -> entangle.Health:
        """Return the state of the drives and files. `entangle.lab.status` adds the risk."""
        from entangle.health.health import health

        return health(self._home)

    def scrub(
        self,
        *,
        repair: bool = False,
        share: float | None = None,
        for_hours: float | None = None,
        bytes_per_second: float | None = None,
        progress: Progress | None = None,
    ) -> entangle.ScrubResult:
        """Check everything, or the part checked longest ago. With `repair`, write what is bad again."""
        from entangle.repair.scrub import scrub

        return scrub(self._home, repair, share, for_hours, checked_rate(bytes_per_second), progress)

    def rebuild(
        self,
        drives: Iterable[str] | Mapping[str, Place | None] = (),
        *,
        bytes_per_second: float | None = None,
        progress: Progress | None = None,
    ) -> entangle.RebuildResult:
        """Rebuild the drives named (a mapping gives new places), and all stale or simulated ones."""
        from entangle.repair.rebuild import rebuild

        return rebuild(self._home, drives, checked_rate(bytes_per_second), progress)

    def retire(
        self,
        drives: Iterable[str],
        *,
        bytes_per_second: float | None = None,
        progress: Progress | None = None,
    ) -> entangle.RetireResult:
        """Take drives out of a pool, dead or alive, by remaking their blocks on all the others."""
        from entangle.repair.retire import retire

        return retire(self._home, drives, checked_rate(bytes_per_second), progress)

    def convert(
        self,
        code: str | Code,
        drives: Sequence[Place] = (),
        *,
        release: Iterable[str] = (),
        progress: Progress | None = None,
    ) -> entangle.ConvertResult:
        """Move a striped array to another code, with new `drives` if it is wider, or without `release`."""
        from entangle.reshape.convert import convert

        return convert(self._home, code, _places(drives), release, progress)

    def grow(self, drives: Sequence[Place] = (), *, drive_size: int | None = None) -> entangle.GrowResult:
        """Add a pair to a partition array or a drive to a pool, or raise the drive size."""
        from entangle.reshape.grow import grow

        return grow(self._home, _places(drives), drive_size)

    def close_chain(self, *, progress: Progress | None = None) -> entangle.ClosureResult:
        """Close a partition array's chain, so that it survives every pair of failures."""
        from entangle.reshape.closure import set_closed

        return set_closed(self._home, True, progress)

    def reopen_chain(self, *, progress: Progress | None = None) -> entangle.ClosureResult:
        """Open a partition array's chain, so that it takes files again."""
        from entangle.reshape.closure import set_closed

        return set_closed(self._home, False, progress)

    def blocks(self, name: Name) -> tuple[entangle.BlockInfo, ...]:
        """Return where a file's data blocks lie, and the parities of their stripes."""
        from entangle.names.block_addresses import list_blocks

        return list_blocks(self._home, name)

    def read_block(self, address: str) -> bytes:
        """Return the block at an address from `blocks`. A bad one is decoded, or raises `DataLost`."""
        from entangle.names.block_addresses import read_block

        return read_block(self._home, address)

    def change_passphrase(self, passphrase: Passphrase) -> entangle.PassphraseResult:
        """Give an encrypted array a new passphrase. Every drive must be there."""
        from entangle.reshape.passphrase import change_passphrase

        return change_passphrase(self._home, passphrase)

    def inject(
        self,
        fault: Literal["fail", "corrupt"],
        drives: Iterable[str] | None = None,
        *,
        blocks: int = 1,
        file: Name | None = None,
        addresses: Iterable[str] = (),
        seed: int | None = None,
        force: bool = False,
    ) -> entangle.InjectResult:
        """Erase drives, or corrupt blocks by drive, `file` or address. Real drives require `force`."""
        from entangle.inject import inject

        return inject(self._home, fault, drives, blocks, seed, force, file, addresses)


def home_of(array: Array) -> Home:
    """Return an array's folder and drives, for the layers of this package that lie above `Array`."""
    return array._home


def create(
    path: Path | None,
    code: str | Code | None = None,
    *,
    drives: Sequence[Place] = (),
    layout: str = "striped",
    drive_size: int | None = None,
    block_size: int | None = None,
    pool: int | None = None,
    placement: Placement | None = None,
    passphrase: Passphrase | None = None,
) -> Array:
    """Make an array whose folder is `path`; with None it has no folder, and needs `drives`.

    Without `drives` they are simulated, as subfolders. `pool` is the number of drives in a pool wider
    than the code. Sizes are in bytes. With a `passphrase`, the array is encrypted.
    """
    from entangle.reshape.create import create_array
    from entangle.reshape.init_options import initial_commit

    home, places = Home(path), _places(drives)
    create_array(
        home,
        initial_commit(code, layout, len(places), pool, placement, drive_size, block_size),
        places,
        default_blocks=block_size is None,
        passphrase=passphrase,
    )
    return Array(home)


def open(path: Path, *, passphrase: Passphrase | None = None) -> Array:
    """Return the array whose folder is `path`.

    An encrypted array's `passphrase` is checked at once. Without one, the environment's is used when needed.
    """
    home = Home(path)
    home.load()
    home.keyring.offer((quiet_survey(home) or survey(home))[0], passphrase)
    return Array(home)


def assemble(
    path: Path | None, drives: Sequence[Place] = (), *, passphrase: Passphrase | None = None
) -> Array:
    """Make an array's folder again from its drives, which by default are the subfolders of `path`."""
    from entangle.reshape.assemble import assemble_array

    home = Home(path)
    assemble_array(home, _places(drives))
    if passphrase is not None:
        home.keyring.offer(survey(home)[0], passphrase)
    return Array(home)
