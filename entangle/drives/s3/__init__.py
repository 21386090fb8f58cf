"""Drives that are prefixes in an S3 bucket."""
