"""The state of an array, and the next step."""
