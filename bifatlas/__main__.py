"""`python -m bifatlas` is the `bifatlas` command."""

import sys

from bifatlas.cli import main

if __name__ == "__main__":
    sys.exit(main())
