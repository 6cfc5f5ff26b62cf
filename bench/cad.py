"""CAD exports as they come: each is refined by `ooc-ilu mesh`, and then lit by one wave in `ooc-ilu scatter`.

The frequency is that at which even cells of a tenth of a wavelength would give a set number of unknowns.
"""

import argparse
import json
import subprocess
import sys
import tempfile
import time
import warnings
from collections import Counter
from pathlib import Path
from typing import Any, NamedTuple

from scipy.constants import speed_of_light

from bench.peers.process import ROOT, WORK
from bench.table import print_table
from ooc_ilu import em

_MEMORY = "4GB"


class Outcome(NamedTuple):
    report: dict[str, Any] | None
    seconds: float
    said: str


def frequency_for(mesh: em.Mesh, unknowns: int) -> float:
    edge = (2 * 3**0.5 * mesh.areas().sum() / unknowns) ** 0.5
    return float(f"{0.1 * speed_of_light / edge:.2g}")


def command(words: list[Any], limit: float) -> Outcome:
    line = [sys.executable, "-m", "ooc_ilu", *map(str, words), "--refine", "--memory", _MEMORY, "--json"]
    began = time.perf_counter()
    try:
        done = subprocess.run(line, capture_output=True, text=True, cwd=ROOT, timeout=limit)
    except subprocess.TimeoutExpired:
        return Outcome(None, limit, f"over {limit:g} s")
    said = "; ".join(line for line in done.stderr.splitlines() if "were dropped" not in line)
    return Outcome(None if done.returncode else json.loads(done.stdout), time.perf_counter() - began, said)


def row_of(path: Path, arguments: argparse.Namespace) -> list[Any]:
    """Its last cell is the verdict."""
    with warnings.catch_warnings(action="ignore"):
        drawn = em.read_mesh(path, to_refine=True)
    flags = [path.resolve(), "--frequency", frequency_for(drawn, arguments.unknowns)]
    mesh = command(["mesh", *flags], arguments.limit)
    row: list[Any] = [path.name, len(drawn.triangles), mesh.seconds]
    if mesh.report is None:
        return [*row, *[""] * 5, mesh.said, "no mesh"]
    change = mesh.report["refinement"]["area_change"]
    row += [mesh.report["unknowns"], f"{change:+.1%}", mesh.report["unjoined"]]
    if not arguments.solve:
        return [*row, "", "", mesh.said, "refined"]
    with tempfile.TemporaryDirectory(dir=WORK) as folder:
        wave = command(["scatter", *flags, "--phi", 0, "--store", f"{folder}/store.zarr"], arguments.limit)
    if wave.report is None:
        return [*row, "", wave.seconds, wave.said, "not solved"]
    return [
        *row,
        wave.report["iterations"],
        wave.seconds,
        wave.said,
        "solved, with a warning" if wave.said else "solved",
    ]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("files", nargs="+", type=Path)
    parser.add_argument("--unknowns", type=int, default=5000)
    parser.add_argument("--limit", type=float, default=120, help="seconds for one command")
    parser.add_argument("--no-solve", dest="solve", action="store_false")
    arguments = parser.parse_args()
    WORK.mkdir(exist_ok=True)
    rows = []
    for path in arguments.files:
        rows.append(row_of(path, arguments))
        print(*rows[-1], file=sys.stderr)
    header = ["file", "triangles", "mesh s", "unknowns", "area change", "unjoined", "steps", "scatter s", "it said"]
    print_table("CAD files", [*header, "verdict"], rows)
    print_table("The tally", ["verdict", "files"], Counter(row[-1] for row in rows).most_common())


if __name__ == "__main__":
    main()
