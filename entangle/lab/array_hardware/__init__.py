"""Match a hardware file to an array's drives, and store it."""
