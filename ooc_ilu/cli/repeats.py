"""A flag that is given twice keeps its last value, as scripts that add to a command expect. It says so."""

import argparse
import warnings
from typing import Any


class Value(argparse.Action):
    def __call__(self, parser: Any, namespace: argparse.Namespace, values: Any, flag: str | None = None) -> None:
        _count(namespace, self.dest, flag)
        setattr(namespace, self.dest, values)


class YesOrNo(argparse.BooleanOptionalAction):
    def __call__(self, parser: Any, namespace: argparse.Namespace, values: Any, flag: str | None = None) -> None:
        _count(namespace, self.dest, flag)
        super().__call__(parser, namespace, values, flag)


def _count(namespace: argparse.Namespace, name: str, flag: str | None) -> None:
    given = vars(namespace).setdefault("given", set())
    if name in given:
        warnings.warn(f"{flag} is given more than once, and only the last counts", RuntimeWarning, stacklevel=1)
    given.add(name)
