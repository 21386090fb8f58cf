"""Find the changes that buy an array the most nines, by working out its risk with each."""

import time
from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import replace
from itertools import combinations, islice
from typing import NamedTuple

import msgspec

import codes
from analysis.hardware.description import rates_of
from entangle.commands import Commands
from entangle.health.health import Health
from entangle.lab.array_risk.array_model import ArrayModel
from entangle.lab.array_status.result import Improvement
from entangle.layouts import LAYOUTS
from entangle.text import count, plain, some

_MOST_CHANGES = 2
_LEAST_GAIN_NINES = 0.1
_ENOUGH_NINES = 12
"""Past this, a second change is not worth naming: what the model leaves out is likelier."""
_DOMAINS_TRIED = 2
_SWAPS_TRIED = 24
_MOST_DRIVES_TO_SWAP = 16
"""In a larger array one swap gains little, and trying them all would take long."""


class _Change(NamedTuple):
    text: str
    command: str | None
    after: ArrayModel


def improvements(now: ArrayModel, health: Health, commands: Commands) -> tuple[Improvement, ...]:
    """Return the best change, and then the best one to follow it. Damage and failing disks come first."""
    found = []
    if health.is_damaged:
        now = now.repaired()
        found.append(Improvement("repair the damage", now.risk.nines, health.next))
    if failing := [drive.name for drive in health.drives if drive.health == "replace"]:
        now = _with_new_disks(now, failing)
        found.append(
            Improvement(f"move {some(failing)} to a new disk", now.risk.nines, commands.replace(*failing))
        )
    searches = [_other_codes, _moves, _upkeep]
    while len(found) < _MOST_CHANGES and not (found and now.risk.nines > _ENOUGH_NINES):
        changes = [(change, search) for search in searches for change in search(now, health, commands)]
        if not changes:
            break
        # The first of equally good changes wins, and the simpler ones come first.
        best, search = max(changes, key=lambda each: round(each[0].after.rough_nines, 2))
        if best.after.rough_nines < now.risk.nines + _LEAST_GAIN_NINES:
            break
        found.append(Improvement(best.text, best.after.risk.nines, best.command))
        now = best.after
        if search is _other_codes:
            searches.remove(search)
    return tuple(found)


def _other_codes(now: ArrayModel, health: Health, commands: Commands) -> Iterator[_Change]:
    """Yield Reed-Solomon in the same space, or else with one more parity drive, if the data would fit."""
    in_use = {codeword.code for codeword in now.stripes}
    if LAYOUTS[health.layout].spans_segments or len(in_use) > 1:
        return
    (code,) = in_use
    data, cost = code.k, "in the same space"
    if code.proven_tolerance == code.n - code.k:
        data -= 1
        if not data or (health.free_bytes is not None and health.free_bytes * data < health.data_bytes):
            return
        cost = f"in {1 / data:.0%} more space"
    with suppress(codes.CodeError):  # Reed-Solomon has a greatest width.
        other = codes.parse(f"rs:{data}+{code.n - data}")
        text = f"convert to {other} {cost} (a repair then reads {count(data, 'drive')})"
        yield _Change(text, commands.convert(other.spec), now.converted(other))


def _upkeep(now: ArrayModel, health: Health, commands: Commands) -> Iterator[_Change]:
    """Yield a scrub, and the replacement of the drive that is likeliest to fail."""
    described = now.described
    if any(rates_of(described, name).rot for name in now.drives):
        yield _Change("scrub", commands.scrub(), replace(now, last_scrub=time.time()))
    worst = max(now.drives, key=lambda name: rates_of(described, name).afr or 0)
    if (afr := rates_of(described, worst).afr or 0) > (rates_of(described).afr or 0):
        after = _with_new_disks(now, [worst])
        yield _Change(f"replace {worst}, whose AFR is {100 * afr:.3g}%", commands.replace(worst), after)


def _with_new_disks(now: ArrayModel, names: Sequence[str]) -> ArrayModel:
    others = {name: rates for name, rates in now.described.drives.items() if name not in names}
    return replace(now, described=replace(now.described, drives=others))


def _moves(now: ArrayModel, health: Health, commands: Commands) -> Iterator[_Change]:
    """Yield ways to take drives out of the disks that they share, and out of the riskiest domains."""
    causes = [each.cause for each in now.risk.causes] if now.described.domains else []
    yield from _swaps(now) if causes else ()
    if disks := [each for each in now.shared if each.kind == "disk"]:
        leaving = list(dict.fromkeys(drive for each in disks for drive in each.drives[1:]))
        own = "a disk of its own" if len(leaving) == 1 else "disks of their own"
        after = replace(now, shared=tuple(each for each in now.shared if each not in disks))
        yield _Change(f"move {some(leaving, 8)} to {own}", commands.replace(*leaving[:8]), after)
    for name in islice((cause for cause in causes if cause in now.described.domains), _DOMAINS_TRIED):
        if leaving := _to_move_out(now, name):
            own = "a place of its own" if len(leaving) == 1 else "places of their own"
            text = f"move {some(leaving, 8)} out of {plain(name)}, to {own}"
            yield _Change(text, None, _without(now, name, leaving))


def _without(now: ArrayModel, name: str, leaving: Sequence[str]) -> ArrayModel:
    """Return the array with these drives out of a domain, and out of the domains that lie inside it."""
    outer, domains = set(now.described.domains[name].drives), {}
    for other, domain in now.described.domains.items():
        inside = outer.issuperset(domain.drives)
        if left := tuple(drive for drive in domain.drives if not (inside and drive in leaving)):
            domains[other] = replace(domain, drives=left)
    shared = (
        msgspec.structs.replace(each, drives=tuple(drive for drive in each.drives if drive not in leaving))
        for each in now.shared
    )
    kept = tuple(each for each in shared if len(each.drives) > 1)
    return replace(now, described=replace(now.described, domains=domains), shared=kept)


def _to_move_out(now: ArrayModel, name: str) -> list[str]:
    """Return drives without which a fatal domain is not, none of them needless; else its first drive."""
    drives = now.described.domains[name].drives
    if name not in now.fatal_domains:
        return list(drives[:1]) if len(drives) > 1 else []
    staying: set[str] = set()
    for drive in drives:
        trial = staying | {drive}
        if all(
            each.code.survives(
                role for role, on in zip(each.code.drives, each.drives, strict=True) if on in trial
            )
            for each in now.stripes
            if drive in each.drives
        ):
            staying = trial
    return [drive for drive in drives if drive not in staying]


def _swaps(now: ArrayModel) -> Iterator[_Change]:
    """Yield exchanges of two disks between domains, starting with those in the riskiest ones."""
    domains = now.described.domains
    alike = len(now.stripes) == 1 and all(c.code.proven_tolerance == c.code.n - c.code.k for c in now.stripes)
    if alike or len(now.drives) > _MOST_DRIVES_TO_SWAP:
        return
    shares = {each.cause: each.share for each in now.risk.causes}
    on_shared = {drive for each in now.shared for drive in each.drives}
    around = {
        drive: {name for name, domain in domains.items() if domain.afr and drive in domain.drives}
        for drive in now.drives
        if drive not in on_shared
    }
    pairs = [pair for pair in combinations(around, 2) if around[pair[0]] != around[pair[1]]]
    pairs.sort(key=lambda pair: -sum(shares.get(name, 0) for name in around[pair[0]] ^ around[pair[1]]))
    for one, other in pairs[:_SWAPS_TRIED]:
        swap = {one: other, other: one}
        moved = {
            name: replace(domain, drives=tuple(swap.get(drive, drive) for drive in domain.drives))
            for name, domain in domains.items()
        }
        places = (
            f"{drive} in {some(sorted(around[swap[drive]] - around[drive]))}"
            for drive in swap
            if around[swap[drive]] - around[drive]
        )
        text = f"swap the disks of {one} and {other}, which puts {' and '.join(places)}"
        yield _Change(text, None, replace(now, described=replace(now.described, domains=moved)))
