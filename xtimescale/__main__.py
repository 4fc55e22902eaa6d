"""`python -m xtimescale`."""

import sys

from xtimescale.cli import main

if __name__ == "__main__":
    sys.exit(main())
