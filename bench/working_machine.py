"""The files of a working machine, and what a day's work does to them. A seed fixes both.

The database is a real SQLite file. The source tree, and the programs in the disk image, are taken from the
installed NumPy and SciPy, so that they compress as real ones do.
"""

import base64
import random
import shutil
import sqlite3
from contextlib import closing
from importlib.util import find_spec
from itertools import accumulate
from pathlib import Path

from bench.processes import MIB

_PAGE = 4096
_IMAGE_BYTES, _JOURNAL_BYTES = 96 * MIB, 4 * MIB
_ROWS, _LOG_LINES, _MESSAGES, _SOURCE_FILES = 200_000, 300_000, 900, 1200


def _installed(pattern):
    folders = (Path(find_spec(name).origin).parent for name in ("numpy", "scipy"))
    return [(folder.parent, path) for folder in folders for path in sorted(folder.rglob(pattern))]


class WorkingMachine:
    """About 230 MB in `folder`: a database, a log, a mailbox, a disk image and a source tree."""

    def __init__(self, folder, seed=0):
        self.folder, self.day, self._chance = Path(folder), 0, random.Random(seed)
        letters, chance = "eeeettaaooiinnsshhrrdlcumwfgypb", self._chance
        words = ["".join(chance.choices(letters, k=chance.randint(2, 10))) for _ in range(20_000)]
        zipf = list(accumulate(1 / rank for rank in range(1, len(words) + 1)))
        self._words = lambda count: " ".join(chance.choices(words, cum_weights=zipf, k=count))
        self._programs = b"".join(path.read_bytes()[: 2 * MIB] for _, path in _installed("*.so")[:60])
        self._sources = []
        for top, path in _installed("*.py")[:_SOURCE_FILES]:
            self._sources.append(copy := self.folder / "src" / path.relative_to(top))
            copy.parent.mkdir(parents=True, exist_ok=True)
            shutil.copyfile(path, copy)
        self._rows = 0
        self._use_database(_ROWS, updates=0)
        self._write_log(_LOG_LINES)
        self._mail = [self._message() for _ in range(_MESSAGES)]
        (self.folder / "inbox.mbox").write_bytes(b"".join(self._mail))
        with open(self.folder / "disk.img", "wb") as image:
            while image.tell() < _IMAGE_BYTES:
                image.write(self._guest_file(chance.choice([1, 4, 16, 64, 256]), may_be_free=True))
            image.truncate(_IMAGE_BYTES)

    def work_for_a_day(self):
        self.day += 1
        self._use_database(_ROWS // 200, updates=300)
        if self.day % 7 == 0:
            (self.folder / "server.log").rename(self.folder / f"server.log.{self.day // 7}")
        self._write_log(_LOG_LINES // 40)
        self._use_mailbox()
        self._use_image()
        self._edit_sources()

    def _use_database(self, inserts, updates):
        """New orders go at the end and all over an index. Most updates are of recent orders."""
        chance = self._chance
        with closing(sqlite3.connect(self.folder / "shop.sqlite")) as database, database:
            database.execute(
                "create table if not exists orders(id integer primary key, customer, state, note)"
            )
            database.execute("create index if not exists by_customer on orders(customer)")
            rows = [(chance.randrange(50_000), self._words(chance.randint(5, 50))) for _ in range(inserts)]
            database.executemany("insert into orders values(null, ?, 'open', ?)", rows)
            self._rows += inserts
            for _ in range(updates):
                age = chance.randrange(self._rows if chance.random() < 0.2 else 5000)
                state = f"changed on day {self.day}"
                database.execute("update orders set state = ? where id = ?", (state, self._rows - age))

    def _write_log(self, lines):
        chance = self._chance
        with open(self.folder / "server.log", "a") as log:
            for line in range(lines):
                log.write(
                    f"2031-05-{self.day + 1:02} {line * 86400 / lines:09.3f} 10.0.{chance.getrandbits(3)}."
                    f"{chance.getrandbits(8)} GET /{self._words(2).replace(' ', '/')} "
                    f"{200 if chance.random() < 0.95 else 404} {chance.getrandbits(14)} "
                    f"request={chance.getrandbits(48):012x} agent=Mozilla/5.0 (X11; Linux x86_64)\n"
                )

    def _message(self):
        chance = self._chance
        head = f"From {self._words(1)}@example.org\nSubject: {self._words(6)}\nStatus: N\n\n"
        attached = chance.randbytes(chance.randint(20_000, 300_000)) if chance.random() < 0.12 else b""
        return f"{head}{self._words(chance.randint(50, 1500))}\n".encode() + base64.encodebytes(attached)

    def _use_mailbox(self):
        """Mail arrives, is marked as read, which lengthens its header, and is deleted from the middle."""
        mail, chance = self._mail, self._chance
        for place in chance.sample(range(len(mail) - 60, len(mail)), 15):
            mail[place] = mail[place].replace(b"Status: N", b"Status: RO", 1)
        for _ in range(5):
            del mail[chance.randrange(len(mail))]
        mail += [self._message() for _ in range(25)]
        (self.folder / "inbox.mbox").write_bytes(b"".join(mail))

    def _guest_file(self, pages, may_be_free=False):
        chance, size = self._chance, pages * _PAGE
        kind = chance.choice(["program", "text", "compressed", "free"][: 3 + may_be_free])
        if kind == "program":
            start = chance.randrange((len(self._programs) - size) // _PAGE) * _PAGE
            return self._programs[start : start + size]
        if kind == "text":
            return self._words(size // 6).encode()[:size].ljust(size, b"\0")
        return chance.randbytes(size) if kind == "compressed" else bytes(size)

    def _use_image(self):
        """The guest writes its journal in a ring, and files of all sizes anywhere."""
        chance = self._chance
        with open(self.folder / "disk.img", "r+b") as image:
            image.seek(self.day * 64 * _PAGE % _JOURNAL_BYTES)
            image.write(self._guest_file(64))
            for pages in chance.choices([1, 1, 1, 4, 16, 64], k=40):
                image.seek(chance.randrange(_JOURNAL_BYTES // _PAGE, _IMAGE_BYTES // _PAGE - pages) * _PAGE)
                image.write(self._guest_file(pages))

    def _edit_sources(self):
        chance = self._chance
        for path in chance.sample(self._sources, 25):
            lines = path.read_bytes().splitlines(keepends=True)
            for _ in range(3):
                place = chance.randint(0, len(lines))
                lines[place : place + chance.randint(0, 5)] = [f"# {self._words(9)}\n".encode()] * 4
            path.write_bytes(b"".join(lines))
        old = self._sources.pop(chance.randrange(len(self._sources)))
        self._sources.append(old.rename(old.with_stem(f"{old.stem}_{self.day}")))
