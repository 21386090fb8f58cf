"""Lock the drives, append to the log, and commit."""
