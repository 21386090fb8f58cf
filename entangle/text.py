"""Show users' text as text."""


def plain(text: str) -> str:
    """Return `text` with control characters and bytes that are not UTF-8 written as escapes."""
    return text if text.isprintable() else "".join(map(_character, text))


def _character(character: str) -> str:
    if character.isprintable():
        return character
    if "\udc80" <= character <= "\udcff":
        return f"\\x{ord(character) - 0xDC00:02x}"
    return character.encode("unicode_escape").decode()
