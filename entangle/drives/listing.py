"""Compact maps for a drive's listing: 16 bytes for each segment, where a dict needs 140."""

import re
from array import array
from collections.abc import Iterator, Mapping, MutableMapping

_SEGMENT_NAME = re.compile(r"[0-9a-f]{16}\.seg")
_BUCKETS = 2039


class IdMap(MutableMapping[int, int]):
    """A map between 64-bit numbers, as a hash table whose buckets are plain arrays."""

    def __init__(self) -> None:
        self._buckets: dict[int, tuple[array[int], array[int]]] = {}
        self._count = 0

    def _find(self, key: int) -> tuple["array[int]", "array[int]", int]:
        try:
            keys, values = self._buckets[key % _BUCKETS]
            return keys, values, keys.index(key)
        except ValueError:
            raise KeyError(key) from None

    def __getitem__(self, key: int) -> int:
        _, values, place = self._find(key)
        return values[place]

    def __setitem__(self, key: int, value: int) -> None:
        if key % _BUCKETS not in self._buckets:
            self._buckets[key % _BUCKETS] = array("Q"), array("Q")
        keys, values = self._buckets[key % _BUCKETS]
        if key in keys:
            values[keys.index(key)] = value
        else:
            values.append(value)
            keys.append(key)
            self._count += 1

    def __delitem__(self, key: int) -> None:
        keys, values, place = self._find(key)
        del keys[place], values[place]
        self._count -= 1

    def __iter__(self) -> Iterator[int]:
        return (key for keys, _ in self._buckets.values() for key in keys)

    def __len__(self) -> int:
        return self._count


class Listing(MutableMapping[str, int]):
    """The sizes of objects, by name. Past the first few, a segment's name is kept as its number."""

    _PLAIN_NAMES = 4096

    def __init__(self, sizes: Mapping[str, int] | None = None) -> None:
        self._plain: dict[str, int] = {}
        self._numbered = IdMap()
        self.update(sizes or {})

    def _number(self, name: str) -> int:
        if not self._numbered or not _SEGMENT_NAME.fullmatch(name):
            raise KeyError(name)
        return int(name[:16], 16)

    def __getitem__(self, name: str) -> int:
        return self._plain[name] if name in self._plain else self._numbered[self._number(name)]

    def __setitem__(self, name: str, size_bytes: int) -> None:
        has_room = len(self._plain) < self._PLAIN_NAMES and not self._numbered
        if has_room or name in self._plain or not _SEGMENT_NAME.fullmatch(name):
            self._plain[name] = size_bytes
        else:
            self._numbered[int(name[:16], 16)] = size_bytes

    def __delitem__(self, name: str) -> None:
        if self._plain.pop(name, None) is None:
            del self._numbered[self._number(name)]

    def __iter__(self) -> Iterator[str]:
        yield from self._plain
        yield from (f"{number:016x}.seg" for number in self._numbered)

    def __len__(self) -> int:
        return len(self._plain) + len(self._numbered)

    def __repr__(self) -> str:
        return repr(dict(self))
