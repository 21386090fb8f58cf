"""The stored names and their snapshots: list, compare, remove and forget."""
