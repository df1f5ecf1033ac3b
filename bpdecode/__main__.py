"""`python -m bpdecode`."""

import sys

from bpdecode.cli import main

if __name__ == "__main__":
    sys.exit(main())
