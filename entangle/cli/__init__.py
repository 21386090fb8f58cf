"""The `entangle` command: it parses, calls one function, and renders."""

from entangle.cli.app import main

__all__ = ["main"]
