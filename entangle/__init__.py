"""An erasure-coded file store that can prove how safe its data is."""

from entangle.array import Array, assemble, create, open
from entangle.drives.base import Drive
from entangle.errors import DataLost, StoreError

__version__ = "1.0.0"
__all__ = ["Array", "DataLost", "Drive", "StoreError", "assemble", "create", "open"]
