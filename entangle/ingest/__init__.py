"""Store files: `put`, `sync`, and files that are open for writing."""
