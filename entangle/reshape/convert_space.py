"""Find out whether a conversion has enough space to finish, by simulating it without writing."""

from collections import Counter
from collections.abc import Callable, Hashable, Mapping, Sequence
from itertools import chain
from math import ceil

from msgspec.structs import replace

from entangle.format.records import Commit, Segment, load_code
from entangle.layouts import space
from entangle.layouts.domain_spread import Domains
from entangle.layouts.striped_space import StripedSpace
from entangle.reshape.relocate import emptiest_on_top, next_batch
from entangle.space.reachability import Reachability

_COMMIT_BYTES = 32
"""More than a commit's own record adds to the catalog."""
_SPARE_COMMITS = 8


class _DryRun:
    """Tracks the drives' used and free space as the simulation adds and drops segments."""

    def __init__(
        self, head: Commit, disks: Mapping[int, space.Disk], domains: Domains, resuming: bool
    ) -> None:
        self._head, self._disks, self._domains, self._resuming = head, disks, domains, resuming
        self._taken_bytes: Counter[Hashable] = Counter()
        self.more_segments = self.commits = 0

    def account(self) -> StripedSpace:
        disks = {
            member: disk._replace(free_bytes=disk.free_bytes - self._taken_bytes[disk.filesystem])
            for member, disk in self._disks.items()
        }
        return StripedSpace(self._head, disks, {member.id for member in self._head.members}, self._domains)

    def new_records(self, account: StripedSpace) -> int:
        """Return how much the catalog may have grown, in segments.

        The allowance is for the commits that follow interruptions, and for moved entries that compress less
        well. A conversion that is resumed may have used it up, and must not be refused for that.
        """
        allowance = 0 if self._resuming else _SPARE_COMMITS * _COMMIT_BYTES + self._head.catalog_bytes // 32
        other_bytes = self.commits * _COMMIT_BYTES + allowance
        return max(0, self.more_segments) + ceil(other_bytes / account.record_bytes)

    def count(self, segment: Segment, sign: int) -> None:
        """Add a segment (+1), or drop it (-1)."""
        for disk in (self._disks[member] for member in segment.drives if member in self._disks):
            self._taken_bytes[disk.filesystem] += sign * disk.taken_by(segment.object_bytes)
        members = tuple(
            replace(m, segment_bytes=m.segment_bytes + sign * segment.object_bytes)
            if m.id in segment.drives
            else m
            for m in self._head.members
        )
        self._head = replace(
            self._head, members=members, segments_made=self._head.segments_made + max(0, sign)
        )
        self.more_segments += sign


def shortfall_bytes(
    head: Commit,
    disks: Mapping[int, space.Disk],
    old: Sequence[int],
    segment: Callable[[int], Segment],
    live: Reachability,
    domains: Domains,
    resuming: bool,
) -> int:
    """Return about how much data finds no room if `old` is moved to the code of `head`; 0 if all does.

    `segment` looks up the segments of `old`.
    At the end there must still be room to move the longest new segment, so that the array can shrink.
    """
    dry_run, k = _DryRun(head, disks, domains, resuming), load_code(head.codes[head.code]).k
    left_bytes, account = sum(map(live.live_bytes, old)), dry_run.account()
    if account.free_bytes(head.catalog_bytes // 8 + len(old) * _COMMIT_BYTES, 0) >= left_bytes:
        return 0
    stack, longest_bytes = emptiest_on_top(old, live), 0
    while stack:
        account = dry_run.account()
        batch = next_batch(stack, live, account.most_stripes * account.stripe_bytes, account.movable_bytes())
        batch_bytes = sum(map(live.live_bytes, batch))
        while batch_bytes:
            drives, stripes = account.place(0, dry_run.new_records(account))
            if not stripes:
                # The segments that are still to move would have given their room back.
                for segment_id in chain(batch, stack):
                    dry_run.count(segment(segment_id), -1)
                return max(batch_bytes, left_bytes - dry_run.account().free_bytes(0, 0))
            size_bytes = min(batch_bytes, stripes * account.stripe_bytes)
            dry_run.count(Segment(0, head.code, k, drives, head.block_bytes, size_bytes), +1)
            batch_bytes, left_bytes = batch_bytes - size_bytes, left_bytes - size_bytes
            account, longest_bytes = dry_run.account(), max(longest_bytes, size_bytes)
        for segment_id in batch:
            dry_run.count(segment(segment_id), -1)
        dry_run.commits += 1
    account = dry_run.account()
    return max(0, max(1, longest_bytes) - account.movable_bytes(dry_run.new_records(account)))
