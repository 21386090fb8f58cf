"""`durability`, which rates a large pool of drives, and the event simulator that checks it."""
