"""`python -m ooc_ilu` is `ooc-ilu`."""

import sys

from ooc_ilu.cli import main

if __name__ == "__main__":
    sys.exit(main())
