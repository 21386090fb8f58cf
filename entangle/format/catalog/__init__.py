"""The catalog: a sorted map of names, snapshots and segments, stored in runs on every drive."""
