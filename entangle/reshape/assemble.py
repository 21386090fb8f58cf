"""`assemble`: make an array's folder again from the labels on its drives."""

from collections import Counter
from collections.abc import Mapping, Sequence
from contextlib import suppress

from entangle.drives import Place
from entangle.drives.base import Drive
from entangle.errors import DataLost, StoreError
from entangle.format.features import NewerFormat
from entangle.format.records import Label
from entangle.state.array_state import ArrayState, log
from entangle.state.commit_history import forget_newest, is_rolled_back
from entangle.state.home import Home
from entangle.state.survey import Slot, match_labels, note_awake, read_labels, why_unreadable
from entangle.text import some
from entangle.writing.new_drives import check_mounted, note_mounts

Labels = Mapping[Drive, Label | None]


def assemble_array(home: Home, places: Sequence[Place]) -> None:
    """Write the array's folder from the labels of these drives, or its subfolders. No drive is changed."""
    given = [home.drive(place) for place in places]
    if home.folder is not None:
        home.refuse_if_drive()
        check_mounted(home, home.folder)
    try:
        home.load()
    except NewerFormat:
        raise
    except StoreError:
        pass
    is_new_folder = home.folder is not None and not home.array_id
    labels = read_labels(list(dict.fromkeys([*given, *home.candidates(), *home.subfolders()])))
    _choose_array(home, given, labels)
    ours = {drive: label for drive, label in labels.items() if label and label.commit.array == home.array_id}
    for drive in labels.keys() - ours.keys():
        if labels[drive] is not None:
            log.warning(f"{drive.address} belongs to another array, and is left out")
    if home.simulated is None and not all(map(home.is_simulated, ours)):
        home.simulated = set()
    state = ArrayState(home, match_labels(home, labels))
    blank = [
        drive for drive in given if labels[drive] is None and drive.address not in home.addresses.values()
    ]
    for slot in state.slots.values():
        if slot.label is None and blank:
            slot.drive = blank.pop(0)
    _use_old_disks(state, ours)
    home.record({member: slot.drive for member, slot in state.slots.items()})
    with suppress(DataLost):
        if is_rolled_back(state, home.cache.read().newest):
            log.warning(f"the drives lack writes that {home.shown} once had, and are accepted as they are")
            forget_newest(home)
    if is_new_folder:
        home.cache.set(may_lack_damage=True)
    note_awake(home, state.head, state.slots)
    note_mounts(home, state.slots.values())


def _choose_array(home: Home, given: list[Drive], labels: Labels) -> None:
    """Keep the folder's array if any drive is of it. Otherwise take the array that most drives are of."""
    arrays = Counter(label.commit.array for label in labels.values() if label).most_common()
    for drive in given:
        if labels[drive] is None and (why := why_unreadable(drive)):
            if not arrays:
                raise StoreError(why)
            log.warning(why)
    if not arrays:
        where = some([drive.address for drive in given]) if given else f"the subfolders of {home.shown}"
        raise StoreError(f"there is no drive of an array in {where}. Name each drive with --drive PATH.")
    given_arrays = {label.commit.array for label in map(labels.get, given) if label}
    if home.array_id and given and home.array_id not in given_arrays:
        raise StoreError(
            f"none of these is a drive of {home.shown}. To assemble another array, give a new folder."
        )
    if home.array_id not in dict(arrays):
        if len(arrays) > 1 and arrays[0][1] == arrays[1][1]:
            raise StoreError(
                "these drives belong to several arrays, none of them to most. Give the drives of one."
            )
        home.array_id, home.addresses, home.simulated = arrays[0][0], {}, None


def _use_old_disks(state: ArrayState, ours: Mapping[Drive, Label]) -> None:
    """Deal with each second drive of one member. It may hold what a rebuild could not make again."""
    to_merge = []
    for drive, label in ours.items():
        slot = state.slots.get(label.member)
        if slot is None or slot.drive is drive:
            continue
        gains, loses = _compare(state, slot, drive, label)
        if not gains:
            log.warning(f"{drive.address} is a copy of {slot.drive.address}, and is left out")
        elif loses:
            log.warning(f"{drive.address} and {slot.drive.address} each hold something that the other lacks")
            to_merge.append(f"{slot.member.name}={drive.address}")
        else:
            log.warning(f"{drive.address} holds blocks that {slot.drive.address} lacks, and takes its place")
            slot.drive, slot.label, slot.state = drive, label, "rebuilding" if label.rebuilding else "ok"
    if to_merge:
        log.warning(f"to bring all of it together, run: {state.commands.rebuild(*to_merge)}")


def _compare(state: ArrayState, slot: Slot, other: Drive, label: Label) -> tuple[bool, bool]:
    """Return whether another drive in this slot would gain anything, and whether it would lose anything."""
    head, member, gains = state.head, slot.member.id, False
    others = (each.label for each in state.slots.values() if each is not slot)
    loses = not any(each and each.commit.id == head.id for each in (label, *others))
    with suppress(OSError, DataLost):
        if state.catalog.descends_from(label.commit.sequence, label.commit.id):
            listings = slot.drive.list(), other.list()
            for segment in state.each_segment():
                if member in segment.drives:
                    name = segment.name(segment.drives.index(member))
                    has_it, other_has_it = (sizes.get(name) == segment.object_bytes for sizes in listings)
                    gains, loses = gains or other_has_it > has_it, loses or has_it > other_has_it
    return gains, loses
