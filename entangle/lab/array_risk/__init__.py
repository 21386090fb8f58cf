"""The risk to the bytes that an array holds: its stripes and hardware, handed to the analysis."""
