"""An erasure-coded file store that can prove how safe its data is."""

import importlib
from typing import TYPE_CHECKING

from entangle.access.array_view import ArrayView
from entangle.array import Array, assemble, create, open
from entangle.drives.base import Drive, Lock, Upload
from entangle.errors import (
    ArrayFull,
    BadArgument,
    DataLost,
    Locked,
    NotFound,
    OutOfReach,
    StoreError,
    WrongPassphrase,
)

if TYPE_CHECKING:
    from entangle.access.mount.mount import MountResult
    from entangle.format.catalog.lost_names import NameRange
    from entangle.health.health import DriveHealth, Health
    from entangle.ingest.put import PutResult
    from entangle.ingest.sync import SyncResult
    from entangle.ingest.walk import Skipped
    from entangle.inject import InjectResult
    from entangle.names.block_addresses import BlockInfo
    from entangle.names.diff import Change, DiffResult
    from entangle.names.forget import ForgetResult
    from entangle.names.listing import FileInfo
    from entangle.names.remove import RemoveResult
    from entangle.names.snapshots import SnapshotInfo, SourceInfo
    from entangle.names.versions import VersionInfo
    from entangle.repair.rebuild import RebuildResult
    from entangle.repair.retire import RetireResult
    from entangle.repair.scrub import ScrubResult
    from entangle.reshape.closure import ClosureResult
    from entangle.reshape.compact import CompactResult
    from entangle.reshape.convert import ConvertResult
    from entangle.reshape.grow import GrowResult
    from entangle.reshape.passphrase import PassphraseResult
    from entangle.restore.get import GetResult

__version__ = "3.0.0"
__all__ = [
    "Array",
    "ArrayFull",
    "ArrayView",
    "BadArgument",
    "BlockInfo",
    "Change",
    "ClosureResult",
    "CompactResult",
    "ConvertResult",
    "DataLost",
    "DiffResult",
    "Drive",
    "DriveHealth",
    "FileInfo",
    "ForgetResult",
    "GetResult",
    "GrowResult",
    "Health",
    "InjectResult",
    "Lock",
    "Locked",
    "MountResult",
    "NameRange",
    "NotFound",
    "OutOfReach",
    "PassphraseResult",
    "PutResult",
    "RebuildResult",
    "RemoveResult",
    "RetireResult",
    "ScrubResult",
    "Skipped",
    "SnapshotInfo",
    "SourceInfo",
    "StoreError",
    "SyncResult",
    "Upload",
    "VersionInfo",
    "WrongPassphrase",
    "assemble",
    "create",
    "open",
]

_RESULT_TYPES = {
    "access.mount.mount": "MountResult",
    "format.catalog.lost_names": "NameRange",
    "health.health": "DriveHealth Health",
    "ingest.put": "PutResult",
    "ingest.sync": "SyncResult",
    "ingest.walk": "Skipped",
    "inject": "InjectResult",
    "names.block_addresses": "BlockInfo",
    "names.diff": "Change DiffResult",
    "names.forget": "ForgetResult",
    "names.listing": "FileInfo",
    "names.remove": "RemoveResult",
    "names.snapshots": "SnapshotInfo SourceInfo",
    "names.versions": "VersionInfo",
    "repair.rebuild": "RebuildResult",
    "repair.retire": "RetireResult",
    "repair.scrub": "ScrubResult",
    "reshape.closure": "ClosureResult",
    "reshape.compact": "CompactResult",
    "reshape.convert": "ConvertResult",
    "reshape.grow": "GrowResult",
    "reshape.passphrase": "PassphraseResult",
    "restore.get": "GetResult",
}
"""By module, the names that load on first use, so that a command loads only its own code."""

if not TYPE_CHECKING:  # A type checker must not take every other name for one of these.

    def __getattr__(name: str) -> type:
        for module, names in _RESULT_TYPES.items():
            if name in names.split():
                return getattr(importlib.import_module(f"{__name__}.{module}"), name)
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")

    def __dir__() -> list[str]:
        return sorted({*globals(), *__all__})
