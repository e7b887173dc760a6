"""Run the command line as `python -m qhawkes.numerics.cli`."""

import sys

from qhawkes.numerics.cli import main

if __name__ == "__main__":
    sys.exit(main())
