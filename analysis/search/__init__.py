"""Searches: `design` looks among XOR codes of one size, and `plan` among whole systems."""
