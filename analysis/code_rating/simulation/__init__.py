"""Estimate the loss probability by importance sampling, which shares no solver with `analysis.risk`."""
