"""Where the store meets the analysis."""
