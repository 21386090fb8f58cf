"""Finding damage, mending it, and freeing space."""
