"""Find the tables in files, folders and ZIPs, and open them as text without unpacking them."""

import bz2
import gzip
import io
import lzma
import zipfile
import zlib
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from functools import partial
from pathlib import Path, PurePath, PurePosixPath
from typing import Any, TextIO

from analysis.errors import Refused

_UNPACKERS: dict[str, Callable[[Any], Any]] = {".gz": gzip.open, ".bz2": bz2.open, ".xz": lzma.open}
_DAMAGE = (zipfile.BadZipFile, gzip.BadGzipFile, lzma.LZMAError, zlib.error, EOFError)


@dataclass(frozen=True)
class TableFile:
    """One table. It is `named` if the user gave its own path, not that of a folder or ZIP around it."""

    name: str
    size_bytes: int
    named: bool
    _open: Callable[[], Any]

    @contextmanager
    def text(self) -> Iterator[TextIO]:
        """Yield the text, with every kind of line end read as a newline."""
        try:
            with ExitStack() as stack:
                raw = stack.enter_context(self._open())
                if unpack := _UNPACKERS.get(PurePath(self.name).suffix.lower()):
                    raw = stack.enter_context(unpack(raw))
                yield io.TextIOWrapper(raw, "utf-8-sig")
        except UnicodeDecodeError:
            raise Refused(f"{self.name} is not UTF-8 text. Save it again as CSV UTF-8.") from None
        except _DAMAGE as error:
            raise Refused(f"{self.name} is damaged or cut short: {error}") from None


def _is_table(path: PurePath) -> bool:
    name = path.with_suffix("") if path.suffix.lower() in _UNPACKERS else path
    return name.suffix.lower() in (".csv", ".tsv")


def _is_hidden(path: PurePath) -> bool:
    return any(part == "__MACOSX" or (part.startswith(".") and part != "..") for part in path.parts)


@contextmanager
def _member(path: Path, entry: zipfile.ZipInfo) -> Iterator[Any]:
    with zipfile.ZipFile(path) as archive:
        try:
            file = archive.open(entry)
        except RuntimeError as error:  # A password, or a kind of compression that Python lacks.
            raise Refused(f"cannot unpack {path}: {error}. Unpack it, and give the folder.") from None
        with file:
            yield file


def _in_file(path: Path, named: bool) -> Iterator[TableFile]:
    if path.suffix.lower() in (".xls", ".xlsx", ".ods"):
        raise Refused(f"{path} is a workbook; save it as CSV")
    if path.suffix.lower() != ".zip":
        yield TableFile(str(path), path.stat().st_size, named, partial(path.open, "rb"))
        return
    try:
        with zipfile.ZipFile(path) as archive:
            entries = sorted(archive.infolist(), key=lambda entry: entry.filename)
    except zipfile.BadZipFile as error:
        raise Refused(f"{path} is damaged or cut short: {error}") from None
    for entry in entries:
        name = PurePosixPath(entry.filename.replace("\\", "/"))
        if not entry.is_dir() and _is_table(name) and not _is_hidden(name):
            yield TableFile(f"{path}/{name}", entry.file_size, False, partial(_member, path, entry))


def find_tables(path: Path) -> list[TableFile]:
    """Return the file itself, or the CSV files in a ZIP, or those in and below a folder and its ZIPs."""
    if path.is_dir():
        files = [file for file in sorted(path.rglob("*")) if not _is_hidden(file.relative_to(path))]
        files = [f for f in files if f.is_file() and (_is_table(f) or f.suffix.lower() == ".zip")]
        found = [source for file in files for source in _in_file(file, False)]
    else:
        found = list(_in_file(path, True))
    if not found:
        raise Refused(f"{path} holds no CSV files")
    return found
