"""Run the command line as `python -m entangle`."""

import sys

from entangle.cli import main

if __name__ == "__main__":
    sys.exit(main())
