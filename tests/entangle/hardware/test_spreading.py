"""Placement over failure domains, against exhaustive search."""

import random
from functools import cache
from itertools import combinations

import pytest

import codes
from entangle.layouts.domain_spread import arrange
from entangle.layouts.pools import DeclusteredPlacer
from entangle.reshape.init_options import initial_commit


def pool(spec, sizes, loose=0, more=()):
    """Return a pool's placer and members, with a domain of each size, and `more` given by position."""
    head = initial_commit(spec, "striped", 0, sum(sizes) + loose, "declustered", None, 512)
    members = [member.id for member in head.members]
    starts = [sum(sizes[:index]) for index in range(len(sizes))]
    domains = [frozenset(members[start : start + size]) for start, size in zip(starts, sizes, strict=True)]
    domains += [frozenset(members[index] for index in each) for each in more]
    return DeclusteredPlacer(head, members, tuple(domains)), members, domains


def fatal(code, drives, domains):
    shares = ([role for role, m in zip(code.drives, drives, strict=True) if m in each] for each in domains)
    return sum(not code.survives(share) for share in shares)


@pytest.mark.parametrize(
    ("spec", "sizes"),
    [
        ("closed:4", [4, 4]),
        ("closed:4", [3, 3, 2]),
        ("open:4", [2, 2, 2, 2]),
        ("mirror:4", [4, 4]),
        ("lrc:12+2+2", [4, 4, 4, 4]),
        ("closed:12", [12, 12]),
        ("closed:12", [6, 6, 6, 6]),
    ],
)
def test_roles_are_arranged_so_that_every_domain_can_be_lost(spec, sizes):
    code, (_, members, domains) = codes.parse(spec), pool(spec, sizes)
    for seed in range(10):
        drives = arrange(code, random.Random(seed).sample(members, len(members)), domains)
        assert sorted(drives) == sorted(members) and not fatal(code, drives, domains)


def test_the_groups_of_a_clustered_pool_are_arranged_too():
    code, (_, members, domains) = codes.parse("rs:4+2"), pool("rs:4+2", [6, 6, 6])
    drives = arrange(code, members, domains)
    assert not any(fatal(code, drives[first : first + 6], domains) for first in (0, 6, 12))


def test_the_capacity_is_the_most_safe_stripes_that_fit_and_placing_reaches_it():
    code, draw = codes.parse("rs:2+2"), random.Random(1)
    for sizes, loose in [([4, 2], 0), ([3, 3], 0), ([3], 3), ([4], 2)] * 5:
        placer, members, domains = pool("rs:2+2", sizes, loose)
        safe = [s for s in combinations(range(6), 4) if not fatal(code, [members[i] for i in s], domains)]

        @cache
        def most(rooms, safe=tuple(safe)):
            after = (tuple(room - (index in s) for index, room in enumerate(rooms)) for s in safe)
            return max((1 + most(each) for each in after if min(each) >= 0), default=0)

        rooms = {member: draw.randint(1, 5) for member in members}
        expected = most(tuple(rooms.values()))
        assert placer.count_stripes(rooms) == expected
        while expected:
            segment, stripes = placer.place(rooms, rooms, 2)
            drives = segment.drives
            assert stripes and not fatal(code, drives, domains)
            rooms = {member: room - stripes * (member in drives) for member, room in rooms.items()}
            expected -= stripes
            assert min(rooms.values()) >= 0 and placer.count_stripes(rooms) == expected


def test_overlapping_domains_are_all_spared():
    batches = [range(first, 12, 4) for first in range(4)]
    code, (placer, members, domains) = codes.parse("rs:4+2"), pool("rs:4+2", [4, 4, 4], more=batches)
    draw = random.Random(2)
    for _ in range(30):
        rooms = {member: draw.randint(900, 1000) for member in members}
        assert not fatal(code, placer.place(rooms, rooms, 1).segment.drives, domains)


def test_a_site_that_holds_everything_does_not_stop_its_hosts_from_being_spared():
    code, (placer, members, domains) = codes.parse("rs:4+2"), pool("rs:4+2", [6, 3, 3], more=[range(12)])
    rooms = {member: 1000 - index for index, member in enumerate(members)}
    assert not fatal(code, placer.place(rooms, rooms, 1).segment.drives, domains[:3])


def test_a_pool_with_no_safe_room_left_promises_none_but_can_still_move_data():
    placer, members, _ = pool("rs:2+2", [4, 2])
    rooms = dict(zip(members, [5, 5, 5, 5, 0, 0], strict=True))
    assert (placer.count_stripes(rooms), placer.count_stripes_at_need(rooms)) == (0, 5)
    assert placer.place(rooms, rooms, 9).most_stripes == 5
