"""The commands `plan`, `factor`, `info` and `verify`."""

import os
import sys
import time
from argparse import Namespace
from dataclasses import asdict
from pathlib import Path
from typing import Any, get_args

import ooc_ilu
from ooc_ilu.arrays import Array
from ooc_ilu.cli.cap import Cap
from ooc_ilu.cli.parser import factor_keywords
from ooc_ilu.cli.report import Report
from ooc_ilu.errors import InputError
from ooc_ilu.matrix.files import read_coordinates, read_vectors
from ooc_ilu.matrix.intake import as_stream
from ooc_ilu.planner.options import Ordering
from ooc_ilu.runtime.memory import peak_resident, release_freed
from ooc_ilu.runtime.progress import meter
from ooc_ilu.store.folder import Store
from ooc_ilu.store.info import find_damage, inspect

STORE_ERROR = 4


def plan(arguments: Namespace, cap: Cap) -> Report:
    fields = asdict(ooc_ilu.plan(**_inputs(arguments, cap)))
    for key in ("memory", "least_memory", "peak_memory"):
        fields[key] += cap.taken + cap.margin * (key == "least_memory")
    shares = {"interpreter": cap.taken} | (fields["shares"] or {})
    fields["shares"] = {f"{part.replace(' ', '_')}_bytes": size for part, size in shares.items()}
    return Report(fields)


def factor(arguments: Namespace, cap: Cap) -> Report:
    start = time.perf_counter()
    Store(arguments.store).exists()
    how = {"overwrite": arguments.overwrite, "client": arguments.client, "like": arguments.like}
    P = ooc_ilu.factor(store=arguments.store, **how, **_inputs(arguments, cap))
    return Report({**asdict(P.info), "seconds": time.perf_counter() - start, "peak_memory": peak_resident()})


def info(arguments: Namespace, cap: Cap) -> Report:
    store = Store(arguments.store)
    cap.take(store.overhead)
    fields = asdict(inspect(store, cap.left))
    if not (fields["finished"] or arguments.json):  # only the probe of the whole factor tells these
        del fields["definite"], fields["singular"]
    return Report(fields)


def verify(arguments: Namespace, cap: Cap) -> Report:
    store = Store(arguments.store)
    store.require()
    cap.take(store.overhead)
    chunks = store.path.glob("**/levels/*/*/c/*") if isinstance(store.path, Path) else []
    size = sum(file.stat().st_size for file in chunks if file.is_file())
    with meter(sys.stderr.isatty(), "verifying", size, "B") as advance:
        problems = find_damage(store, cap.left, advance)
    fields = {"path": str(store.path), "sound": not problems, "problems": problems}
    return Report(fields, STORE_ERROR, problems[0]) if problems else Report(fields)


def _inputs(arguments: Namespace, cap: Cap) -> dict[str, Any]:
    stream = as_stream(arguments.matrix, cap.for_headers)
    n = stream.shape[0]
    coords = None
    ordering = arguments.ordering
    if arguments.coords is not None:
        coords = read_coordinates(arguments.coords, n, cap.for_vectors(n))
        cap.take(coords.nbytes)
    near_null = None
    if arguments.near_null is not None:
        near_null = read_vectors(arguments.near_null, n, cap.for_vectors(n), complex_columns=False)
        cap.take(near_null.nbytes)
    if ordering not in get_args(Ordering):
        ordering = _read_ordering(ordering, n, cap.for_vectors(n))
        cap.take(ordering.nbytes)
    release_freed()
    given = {"M": stream, "coords": coords, "near_null": near_null, "ordering": ordering}
    return given | {"memory": cap.left, "progress": sys.stderr.isatty()} | factor_keywords(arguments)


def _read_ordering(path: str, n: int, budget: int) -> Array:
    """Read a permutation, which shows by itself whether it counts from 0 or from 1."""
    if not os.path.exists(path) and "." not in path:
        raise InputError(f"--ordering must be one of {', '.join(get_args(Ordering))}, or a file, not {path!r}")
    numbers = read_vectors(path, n, budget)
    if numbers.dtype.kind == "c" or (numbers != numbers.round()).any():
        raise InputError(f"{path} must list the unknowns by whole numbers")
    order: Array = numbers.astype(int) - int(numbers.min() == 1)
    return order
