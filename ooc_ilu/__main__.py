"""`python -m ooc_ilu` is `ooc-ilu`."""

import sys

from ooc_ilu.cli import main

sys.exit(main())
