"""The `ooc-ilu` command: argument parsing and printing only."""

from ooc_ilu.cli.run import main

__all__ = ["main"]
