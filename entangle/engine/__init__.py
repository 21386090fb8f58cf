"""What every operation stands on: finding the drives, reading blocks, and committing."""
