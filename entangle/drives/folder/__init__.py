"""Drives that are folders, and what Linux tells of the disks below them."""
