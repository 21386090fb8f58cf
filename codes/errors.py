"""The errors of this package."""


class CodeError(ValueError):
    """A spec, a matrix, a drive name or a block does not fit."""


class Unrecoverable(CodeError):
    """The surviving blocks do not determine the wanted ones."""
