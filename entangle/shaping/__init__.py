"""Making an array, and changing its drives or its code."""
