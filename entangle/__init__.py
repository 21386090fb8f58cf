"""An erasure-coded file store."""

__version__ = "1.0.0"
