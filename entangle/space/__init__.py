"""What is stored, what is live, and what still fits."""
