"""An erasure-coded file store that can prove how safe its data is."""

from entangle.access.array_view import ArrayView
from entangle.access.mount.mount import MountResult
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
from entangle.format.catalog.lost_names import NameRange
from entangle.health.health import DriveHealth, Health
from entangle.ingest.put import PutResult
from entangle.ingest.sync import SyncResult
from entangle.ingest.walk import Skipped
from entangle.inject import InjectResult
from entangle.names.block_addresses import BlockInfo
from entangle.names.diff import Change, DiffResult
from entangle.names.forget import ForgetResult
from entangle.names.listing import FileInfo, RemoveResult
from entangle.names.snapshots import SnapshotInfo, SourceInfo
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
    "WrongPassphrase",
    "assemble",
    "create",
    "open",
]
