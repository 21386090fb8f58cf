"""What is on the drives, byte for byte. docs/format.md describes the same."""
