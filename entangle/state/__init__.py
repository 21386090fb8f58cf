"""Find the drives and the newest commit."""
