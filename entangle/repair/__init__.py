"""Find bad blocks and write them again: `scrub`, `rebuild` and `retire`."""
