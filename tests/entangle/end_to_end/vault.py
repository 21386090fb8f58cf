"""An array as a user has it: a command line, some folders, and a dict of what was stored."""

import os
import random
import shlex
import shutil
import stat
import subprocess
import sys
from contextlib import suppress
from pathlib import Path

import pytest

BLOCK = 256
PARTITION = "open:4 --layout partition --drive-size 64KiB"
POOL = "rs:3+2 --drives 8 --drive-size 256KiB"
CLUSTERS = "mirror:2 --drives 8 --placement clustered --drive-size 256KiB"

# For each shape of array, a largest set of drives that it is sure to survive.
TOLERATED = {
    "closed:4": ("D1", "P1"),
    "open:3": ("D2",),
    "mirror:2": ("D1",),
    "rs:4+2": ("D1", "D3"),
    "lrc:4+2+2": ("D1", "D2", "L1"),
    PARTITION: ("D1",),
    POOL: ("V1", "V2"),
    CLUSTERS: ("V1",),
}
QUICK = "closed:4", "open:3", PARTITION, POOL
"""One shape for each way to place and decode blocks."""
SOAK = pytest.mark.soak
STRIPED = [shape for shape in TOLERATED if shape != PARTITION]


def shapes(*chosen):
    """Run a test on these shapes of array. By default that is all, of which `make test` takes the `QUICK`."""
    names = {PARTITION: "partition", POOL: "pool", CLUSTERS: "clusters"}
    cases = [
        pytest.param(shape, id=names.get(shape, shape), marks=() if shape in (chosen or QUICK) else SOAK)
        for shape in chosen or TOLERATED
    ]
    return pytest.mark.parametrize("shape", cases)


def noise(size, seed=0):
    return random.Random(f"{size} {seed}").randbytes(size)


def sample(seed=0):
    sizes = {"empty": 0, "one": 1, "block": BLOCK, "deep/er/odd": 3 * BLOCK + 7, "deep/large": 40_000}
    return {name: noise(size, seed) for name, size in sizes.items()}


def write(folder, files):
    for name, data in files.items():
        path = Path(folder, name)
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_bytes(data)
    return Path(folder)


def paths(folder):
    return sorted(Path(top, name) for top, folders, files in os.walk(folder) for name in folders + files)


def contents(folder):
    """Return {name: bytes} of the plain files below a folder."""
    plain = (path for path in paths(folder) if stat.S_ISREG(path.lstat().st_mode))
    return {str(path.relative_to(folder)): path.read_bytes() for path in plain}


def fingerprint(folder="."):
    """Return all that a restore must bring back, and that looking must leave alone."""
    data = contents(folder)
    return {
        (name := str(path.relative_to(folder))): (
            path.lstat().st_mode,
            path.lstat().st_mtime_ns,
            os.readlink(path) if path.is_symlink() else data.get(name),
        )
        for path in paths(folder)
    }


def size_on_disk(folder):
    total = 0
    for path in paths(folder):
        with suppress(FileNotFoundError):  # A writer may be at work.
            total += path.stat().st_size * path.is_file()
    return total


def drive_options(places):
    return [word for place in places for word in ("--drive", place)]


class Vault:
    """With `real`, the drives are that many folders in `NAME-disks`; otherwise they are simulated."""

    def __init__(self, cli, shape="closed:4", files=None, *, real=0, name="vault", block=BLOCK):
        self.cli, self.path, self.files = cli, Path(name), {}
        self.disks = [Path(f"{name}-disks", f"disk{number}").absolute() for number in range(real)]
        for disk in self.disks:
            disk.mkdir(parents=True)
        self.run("init", "--code", *shape.split(), "--block-size", block, *drive_options(self.disks))
        if files:
            self.put(files)

    def run(self, command, *arguments, code=0):
        """Run a command on this array, and check its exit code unless that is None."""
        outcome = self.cli(command, self.path, *arguments)
        assert code in (None, outcome.code), f"{command} exited {outcome.code}: {outcome.err}"
        return outcome

    def json(self, command, *arguments, code=0):
        outcome = self.run(command, "--json", *arguments, code=code)
        assert ("error" in outcome.json) == (outcome.code != 0)
        return outcome.json

    def put(self, files, *options, code=0):
        shutil.rmtree("staged", ignore_errors=True)
        outcome = self.run("put", *sorted(write("staged", files).iterdir()), *options, code=code)
        if outcome.code == 0:
            self.files |= files
        return outcome

    def rm(self, *names):
        self.run("rm", *names)
        for name in names:
            del self.files[name]

    def names(self, *prefix):
        return [file["name"] for file in self.json("ls", *prefix)["files"]]

    def status(self):
        outcome = self.run("status", "--json", code=None)
        codes = {"healthy": 0, "degraded": 4, "unavailable": 3, "lost": 3}
        assert outcome.code == codes[outcome.json["state"]], outcome.err
        return outcome.json

    def unwell(self):
        return {drive["name"]: drive["state"] for drive in self.status()["drives"] if drive["state"] != "ok"}

    def drives(self):
        """Return {name: folder}."""
        return {drive["name"]: Path(drive["path"]) for drive in self.status()["drives"]}

    def follow_advice(self):
        """Run the command that `status` gives as the next step."""
        outcome = self.cli(*shlex.split(self.status()["next"])[1:])
        assert outcome.code == 0, outcome.err

    def lose(self, *drives):
        """Delete simulated drives."""
        for drive in drives:
            shutil.rmtree(self.path / drive)

    def hide(self, *drives):
        """Unplug simulated drives."""
        Path("hidden").mkdir(exist_ok=True)
        for drive in drives:
            (self.path / drive).rename(Path("hidden", drive))

    def unhide(self, *drives):
        for drive in drives:
            Path("hidden", drive).rename(self.path / drive)

    def restore(self, code=0):
        """Return what `get` says, and the files that it writes."""
        shutil.rmtree("restored", ignore_errors=True)
        return self.json("get", "--to", "restored", code=code), contents("restored")

    def assert_reads(self, without=()):
        self.hide(*without)
        assert self.restore()[1] == self.files
        self.unhide(*without)

    def assert_sound(self, without=()):
        """Check that all is healthy, and that the files read back with these drives unplugged."""
        assert self.json("scrub")["bad_blocks"] == {}
        assert self.status()["state"] == "healthy"
        self.assert_reads(without)


def python(source, *arguments, **options):
    """Start a Python program, with its output piped."""
    pipes = {"stdin": subprocess.DEVNULL, "stdout": subprocess.PIPE, "stderr": subprocess.PIPE}
    return subprocess.Popen([sys.executable, "-c", source, *map(str, arguments)], **pipes | options)


def start(*arguments, first="", **options):
    """Start a command in a process of its own, which runs the Python code `first` beforehand."""
    source = f"import sys\n{first}\nfrom entangle.cli import main\nsys.exit(main(sys.argv[1:]))"
    return python(source, *arguments, **options)


def finish(process):
    """Return the exit code, standard output and standard error of a process."""
    try:
        out, err = process.communicate(timeout=120)
    finally:
        process.kill()
    assert b"Traceback" not in err, err.decode()
    return process.returncode, out, err.decode()


def signal_at_sync(number, name="SIGKILL"):
    """Return code that makes a process signal itself when it calls fsync for the `number`th time."""
    return f"""
import itertools, os, signal
signal.signal(signal.SIGINT, signal.default_int_handler)
calls, fsync = itertools.count(1), os.fsync
def signalling(file):
    if next(calls) == {number}:
        os.kill(os.getpid(), signal.{name})
    fsync(file)
os.fsync = signalling
"""


# Root without its capabilities is bound by the modes of its own files, like any other user.
UNPRIVILEGED = """
import ctypes, os
version, no_capabilities = (ctypes.c_uint32 * 2)(0x20080522, 0), bytes(24)
if os.geteuid() == 0 and ctypes.CDLL(None).capset(version, no_capabilities):
    raise OSError("could not give up root's rights")
"""
