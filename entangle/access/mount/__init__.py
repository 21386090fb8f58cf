"""The read-only FUSE filesystem."""
