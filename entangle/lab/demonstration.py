"""`demo`: store real files, lose two drives that a mirror could not lose, and get everything back."""

import email
import os
import tempfile
from pathlib import Path

import codes
from analysis.hardware import Hardware
from analysis.risk.assess import assess
from analysis.risk.system import System
from entangle.array import create, home_of
from entangle.errors import StoreError
from entangle.ingest.walk import Skipped
from entangle.lab.array_status.status import MTTF_HOURS, MTTR_HOURS, status
from entangle.lab.experiments.expected_warnings import mute_warnings
from entangle.progress import Progress
from entangle.results import Result

_CODE, _MIRROR = "closed:4", "mirror:4"
_FAILED = ("D2", "P2")


class Demo(Result, frozen=True):
    """Of the `stored` files, `verified` came back unchanged while the `failed` drives were gone.

    `state` and `bad_blocks` are what `status` and a scrub found after the rebuild. The nines are for equal,
    independent drives that read perfectly.
    """

    source: str
    code: str
    drives: tuple[str, ...]
    stored: int
    data_bytes: int
    skipped: tuple[Skipped, ...]
    failed: tuple[str, ...]
    mirror: str
    mirror_survives: bool
    verified: int
    read_bytes: int
    written_bytes: int
    state: str
    bad_blocks: int
    mttf_hours: float
    mttr_hours: float
    nines: float
    mirror_nines: float

    @property
    def succeeded(self) -> bool:
        """Whether every file came back, and the array is whole again."""
        return self.verified == self.stored and self.state == "healthy" and not self.bad_blocks


def demo(source: str | os.PathLike[str] | None = None, *, progress: Progress | None = None) -> Demo:
    """Run the demo on a file or folder, by default Python's `email` package, in a temporary array."""
    path = Path(os.path.realpath(Path(email.__file__).parent if source is None else source))
    # Python may rewrite its bytecode after it is stored, and it would then compare as different.
    exclude = ["__pycache__"] if source is None else []
    mirror = codes.parse(_MIRROR)
    with tempfile.TemporaryDirectory(prefix="entangle-demo-") as folder, mute_warnings():
        array = create(Path(folder, "vault"), _CODE)
        home_of(array).keyring.is_scratch = True
        put = array.put_files([path], exclude=exclude, progress=progress)
        if not put.data_bytes:
            raise StoreError(f"{path} holds no data that can be read. Name a folder with some files in it.")
        array.inject("fail", _FAILED)
        compared = array.get(to=path.parent, verify=True, progress=progress)
        rebuilt = array.rebuild(progress=progress)
        scrubbed, after = array.scrub(progress=progress), status(array)
    return Demo(
        source=str(path),
        code=after.code,
        drives=tuple(drive.name for drive in after.drives),
        stored=put.stored,
        data_bytes=put.data_bytes,
        skipped=put.skipped + compared.skipped,
        failed=_FAILED,
        mirror=mirror.spec,
        mirror_survives=mirror.survives(_FAILED),
        verified=compared.verified,
        read_bytes=sum(rebuilt.read_bytes.values()),
        written_bytes=sum(rebuilt.written_bytes.values()),
        state=after.state,
        bad_blocks=sum(scrubbed.bad_blocks.values()),
        mttf_hours=MTTF_HOURS,
        mttr_hours=MTTR_HOURS,
        nines=after.nines,
        mirror_nines=assess(System.of_code(mirror, Hardware())).nines,
    )
