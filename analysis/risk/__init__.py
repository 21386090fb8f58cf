"""The risk of losing data. `assess` is the one entry point, and the rest are its inputs and methods."""
