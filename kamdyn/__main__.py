"""`python -m kamdyn`."""

import sys

from kamdyn.cli import main

if __name__ == "__main__":
    sys.exit(main())
