"""Probability distributions of lifetimes and repair times, and how to draw from them."""
