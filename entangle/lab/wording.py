"""The sentences that the terminal and the page both say about a `Status`."""

import math

from analysis.quantities import show_size
from entangle.lab.assessment import Status
from entangle.text import count, plain
from entangle.upkeep.health import DriveHealth


def verdict(name: str, status: Status) -> str:
    """Return the array's state."""
    lost = f"has lost {count(len(status.lost_files), 'file')}"
    return f"{plain(name)} {lost if status.lost_files else f'is {status.state}'}"


def shape(status: Status) -> str:
    """Return the code and how it lies on the drives."""
    layout = f"{status.placement} pool" if status.placement else status.layout
    return f"{status.code}, {layout}, {count(len(status.drives), 'drive')}"


def space(status: Status) -> str:
    """Return what is stored, and what is free."""
    sizes = map(show_size, (status.data_bytes, status.stored_bytes, status.free_bytes))
    return "{} of data takes {} on the drives; {} more will fit.".format(*sizes)


def tolerance(status: Status) -> str:
    """Return how many drives may fail."""
    more = "" if status.state == "healthy" else "more "
    if not status.tolerates:
        return f"One {more}failure can destroy data."
    return f"Any {count(status.tolerates, f'{more}drive')} may fail."


def fatal_sets(status: Status) -> str:
    """Return how many smallest fatal sets there are."""
    sets = count(status.fatal_set_count, "fatal set")
    return f"{'At most ' * status.fatal_set_count_bound}{sets} of {count(status.tolerates + 1, 'drive')}"


def nines(status: Status) -> str:
    """Return the nines. A lower bound is rounded down, so that it stays one."""
    return f"{math.floor(100 * status.nines) / 100 if status.nines_bound else status.nines:.2f}"


def odds(status: Status) -> str:
    """Return what the nines mean, to two figures, rounded to the safe side."""
    unit = 10.0 ** (math.floor(status.nines) - 1)
    one_in = math.floor(10**status.nines / unit) * unit
    chance = f"1 in {one_in:,.0f}" if one_in < 1e15 else f"1 in {one_in:.1e}"
    chance = f"{math.ceil(100 * 10**-status.nines)}%" if status.nines < 1 else chance
    return f"The chance of losing data in five years is {'at most ' * status.nines_bound}{chance}."


def advice(status: Status) -> str:
    """Return what to think of before the next step, if anything."""
    if not any(drive.state == "missing" for drive in status.drives):
        return ""
    return "If a missing drive is only unplugged or not mounted, bring it back first."


def held(drive: DriveHealth) -> str:
    """Return how much a drive holds, if it is there."""
    return "-" if drive.state in ("missing", "foreign") else show_size(drive.stored_bytes)
