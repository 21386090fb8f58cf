"""What the results of the store's operations have in common."""

from msgspec import Struct

from codes.short_repr import short_repr


class Result(Struct, frozen=True):
    """A record whose `repr` stays short, even when it lists a million files."""

    __repr__ = short_repr
