"""Where modules stood in earlier releases. Pickles name them so, and some have an `__all__`."""

import sys
from importlib import import_module


def keep(package: str, moved: dict[str, str]) -> None:
    """Let each former name, counted from the package, import the module that has taken its place."""
    for former, present in moved.items():
        sys.modules[f"{package}.{former}"] = module = import_module(f"{package}.{present}")
        if "." not in former:
            vars(sys.modules[package]).setdefault(former, module)
