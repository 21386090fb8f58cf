"""`assemble`: make an array's folder again from the labels on its drives."""

from collections import Counter
from collections.abc import Sequence

from entangle.drives import Place
from entangle.drives.base import Drive
from entangle.errors import StoreError
from entangle.format.features import NewerFormat
from entangle.state.array_state import log
from entangle.state.home import Home
from entangle.state.survey import Slot, note_awake, read_labels, why_unreadable
from entangle.text import some
from entangle.writing.new_drives import check_mounted, note_mounts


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
    labels = read_labels(list(dict.fromkeys([*given, *home.candidates(), *home.subfolders()])))
    arrays = Counter(label.commit.array for label in labels.values() if label).most_common()
    for drive in given:
        if labels[drive] is None and (why := why_unreadable(drive)):
            if not arrays:
                raise StoreError(why)
            log.warning(why)
    if not arrays:
        where = some([drive.address for drive in given]) if given else f"the subfolders of {home.shown}"
        raise StoreError(f"there is no drive of an array in {where}. Name each drive with --drive PATH.")
    if (
        home.array_id
        and given
        and not any((found := labels[d]) and found.commit.array == home.array_id for d in given)
    ):
        raise StoreError(
            f"none of these is a drive of {home.shown}. To assemble another array, give a new folder."
        )
    if home.array_id not in dict(arrays):
        if len(arrays) > 1 and arrays[0][1] == arrays[1][1]:
            raise StoreError(
                "these drives belong to several arrays, none of them to most. Give the drives of one."
            )
        home.array_id, home.addresses = arrays[0][0], {}
    ours = {drive: label for drive, label in labels.items() if label and label.commit.array == home.array_id}
    head = max((label.commit for label in ours.values()), key=lambda commit: commit.sequence)
    home.keyring.check(head)
    found_at: dict[int, Drive] = {}
    for drive, label in sorted(ours.items(), key=lambda item: (item[1].rebuilding, -item[1].commit.sequence)):
        if found_at.setdefault(label.member, drive) is not drive:
            log.warning(f"{drive.address} is a copy of {found_at[label.member].address}, and is left out")
    for drive in labels.keys() - ours.keys():
        if labels[drive] is not None:
            log.warning(f"{drive.address} belongs to another array, and is left out")
    blank = [
        drive for drive in given if labels[drive] is None and drive.address not in home.addresses.values()
    ]
    simulated = all(map(home.is_simulated, ours))
    for member in head.members:
        if member.id not in found_at:
            if not home.addresses.get(member.id) and not simulated:
                home.addresses[member.id] = None
            found_at[member.id] = blank.pop(0) if blank else home.expected(member)
    home.record(found_at)
    states = {
        m.id: Slot(m, found_at[m.id], "ok" if found_at[m.id] in ours else "missing") for m in head.members
    }
    note_awake(home, head, states)
    note_mounts(home, states.values())
