"""The `entangle` command: it parses, calls one function, and renders."""

import atexit
import gc
import sys
from collections.abc import Sequence


def main(argv: Sequence[str] | None = None) -> int:
    """Run one command line, by default the process's own, and return its exit code."""
    if argv is None:
        # The process is ours. Loading modules makes many objects and no garbage, so seldom collect any.
        gc.set_threshold(50_000)
        atexit.register(gc.freeze)  # And none at exit.
        # Decrypting holds the GIL. The threads that read and write need it only between two system calls.
        sys.setswitchinterval(0.0005)
    from entangle.cli.app import run

    return run(sys.argv[1:] if argv is None else argv)
