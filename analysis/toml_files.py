"""Read a small TOML file."""

import re
import tomllib
from pathlib import Path
from typing import Any

from analysis.errors import AnalysisError

_MAX_CHARACTERS = 2**20
_MAX_KEY_PARTS = 8
_KEY_PART = r"""(?:[\w-]++|"(?:[^"\\\n]|\\.)*+"|'[^'\n]*+')"""
_DEEP_KEY = re.compile(
    rf"(?:^|[\[{{,])[ \t]*+(?:{_KEY_PART}[ \t]*+\.[ \t]*+){{{_MAX_KEY_PARTS}}}", re.MULTILINE
)
"""tomllib needs memory in proportion to the square of a dotted key's parts."""


def read_toml(path: Path, example: str) -> dict[str, Any]:
    """Return the document in a file. `example` is a line to show after a syntax error."""
    try:
        with path.open(encoding="utf-8-sig") as file:
            text = file.read(_MAX_CHARACTERS + 1).replace("\u00a0", " ")
    except UnicodeDecodeError:
        raise AnalysisError("it is not UTF-8 text. Save it again as UTF-8.") from None
    if len(text) > _MAX_CHARACTERS:
        raise AnalysisError("it is larger than the limit of 1 MiB")
    if _DEEP_KEY.search(text):
        raise AnalysisError(f"a key in it has more than {_MAX_KEY_PARTS} parts between dots")
    try:
        return tomllib.loads(text)
    except (ValueError, RecursionError) as error:
        raise AnalysisError(
            f"it is not valid TOML: {error}. Text and units need straight quotes, as in {example}."
        ) from None
