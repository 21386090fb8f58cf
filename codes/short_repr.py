"""The `repr` of results, which stays short even when one lists a million files."""

import dataclasses
import reprlib
from typing import Any


class _Shortener(reprlib.Repr):
    def __init__(self) -> None:
        super().__init__()
        self.maxtuple, self.maxstring, self.maxother = 8, 80, 240

    def repr_tuple(self, items: tuple[Any, ...], level: int) -> str:
        if items and _field_names(items[0]):
            return f"<{len(items)} × {type(items[0]).__name__}>"
        shown, more = super().repr_tuple(items, level), len(items) - self.maxtuple
        return f"{shown[:-1]} {more} more)" if more > 0 else shown


def short_repr(record: Any) -> str:
    """Show a dataclass's or a Struct's public fields. Tuples of records are counted, and long values cut."""
    names = (name for name in _field_names(record) if not name.startswith("_"))
    fields = (f"{name}={_Shortener().repr(getattr(record, name))}" for name in names)
    return f"{type(record).__name__}({', '.join(fields)})"


class ShortRepr:
    """Gives a `dataclass(repr=False)` the short `repr`."""

    __repr__ = short_repr


def _field_names(value: Any) -> tuple[str, ...]:
    if dataclasses.is_dataclass(value):
        return tuple(field.name for field in dataclasses.fields(value))
    return getattr(value, "__struct_fields__", ())
