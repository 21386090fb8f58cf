"""Move blocks to and from the drives. Every block that is read is checked."""
