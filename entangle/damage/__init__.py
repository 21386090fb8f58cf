"""Which blocks are bad or missing, and what that means for the files."""
