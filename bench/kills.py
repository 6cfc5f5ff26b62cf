"""Kill `ooc-ilu factor` and `scatter` at random moments, and check that no finished level is lost and no bit differs.

    python -m bench.kills [--kills 1000] [--seed 0]

Each run is the command's `main` in a process forked from this one, so the kills land in its work and not in Python's
start-up. A job is killed again and again until it gets to its end. Needs `fork` and SIGKILL.
"""

import argparse
import hashlib
import json
import multiprocessing
import os
import random
import shutil
import signal
import sys
import tempfile
import time
from collections import Counter
from dataclasses import dataclass
from itertools import cycle, product
from pathlib import Path

import numpy as np
import scipy.io
import scipy.sparse as sp
from scipy.spatial import cKDTree

import ooc_ilu
from bench.tables import saved
from ooc_ilu import cli, em
from ooc_ilu.em.products import stored
from ooc_ilu.matrix import runs

WORK = Path(__file__).resolve().parent / "work"
UNKNOWNS, LEVELS = 3000, 8

_KEPT = "levels/*", "factor/levels/*", "near-field/*"

Stamps = dict[Path, tuple[int, int]]


@dataclass
class Job:
    command: list[str]
    seconds: float  # of an uninterrupted run
    digests: dict[Path, str]  # of its store


def write_matrices(folder: Path) -> list[Path]:
    """A general matrix as text and a symmetric one in binary, of random couplings between nearby points."""
    rng = np.random.default_rng(0)
    points = rng.random((UNKNOWNS, 2))
    pairs = cKDTree(points).query_pairs(np.sqrt(30 / (np.pi * UNKNOWNS)), output_type="ndarray")
    upper, lower = (
        sp.csr_array((rng.normal(size=(len(pairs), 2)) @ [0.13, 0.13j], pairs.T), shape=(UNKNOWNS, UNKNOWNS))
        for _ in range(2)
    )
    diagonal = 2 * sp.eye_array(UNKNOWNS)
    np.save(folder / "xyz.npy", points)
    scipy.io.mmwrite(folder / "general.mtx", upper + lower.T + diagonal)
    sp.save_npz(folder / "symmetric.npz", sp.csr_array(upper + upper.T + diagonal))
    return [folder / "general.mtx", folder / "symmetric.npz"]


def child(command: list[str]) -> None:
    runs.RUN_BYTES = 2**18  # so that these small inputs have several checkpoints
    stored._CHUNK_ENTRIES = 2**15
    with open(os.devnull, "w") as sys.stdout:
        code = cli.main(command)
    sys.stdout = sys.__stdout__
    sys.exit(code)


def run(command: list[str], kill_after: float | None = None) -> bool:
    """Whether the kill came before the end."""
    process = multiprocessing.get_context("fork").Process(target=child, args=(command,))
    process.start()
    try:
        process.join(kill_after)
    finally:
        process.kill()
        process.join()
    check(process.exitcode in (0, -signal.SIGKILL), f"exit code {process.exitcode} from {' '.join(command)}")
    return process.exitcode != 0


def check(holds: bool, failure: str) -> None:
    if not holds:
        raise SystemExit(f"FAILED: {failure}")


def digests(store: Path) -> dict[Path, str]:
    files = (path for path in store.rglob("*") if path.is_file())
    return {path.relative_to(store): hashlib.sha256(path.read_bytes()).hexdigest() for path in files}


def stamp(path: Path) -> tuple[int, int]:
    return (path.stat().st_ino, path.stat().st_mtime_ns) if path.exists() else (0, 0)


def committed(store: Path) -> Stamps:
    levels = (record.parent for kind in _KEPT for record in store.glob(f"{kind}/zarr.json"))
    return {
        path: stamp(path)
        for level in levels
        if not level.name.endswith(".partial")
        for path in level.rglob("*")
        if path.is_file()
    }


def phase(store: Path) -> str:
    marks = {
        "factor/summary/zarr.json": "scatter, solving",
        "factor": "scatter, factoring",
        "near-field": "scatter, assembling",
        "summary/zarr.json": "after the last commit",
        "plan/zarr.json": "factoring",
        "scratch/sorted": "sorting and sampling",
        "zarr.json": "reading and ordering",
    }
    return next((name for mark, name in marks.items() if (store / mark).exists()), "before the store exists")


def opens(store: Path) -> bool:
    try:
        ooc_ilu.open(store)
    except ooc_ilu.StoreError:
        return False
    return True


def campaign(folder: Path, kills: int, rng: random.Random) -> dict[str, object]:
    store, jobs, commands = folder / "store", [], []
    for matrix, form in product(write_matrices(folder), ("inverse", "schur")):
        cap = "400MB" if (form == "schur") == (matrix.suffix == ".mtx") else "130MB"  # in memory, or through scratch
        commands.append(["factor", matrix, store, "--coords", folder / "xyz.npy", "--form", form, "--memory", cap])
    mesh = saved(em.paraboloid(2.4, 14), folder)
    commands.append(["scatter", mesh, "--store", store, "--frequency", "300MHz", "--memory", "300MB"])
    for words in commands:
        command = [*map(str, words), "--blocks", str(LEVELS), "--tau1", "0.01"]
        start = time.perf_counter()
        run(command)
        jobs.append(Job(command, time.perf_counter() - start, digests(store)))
        shutil.rmtree(store)

    phases: Counter[str] = Counter()
    finished = kept_levels = 0
    for job in cycle(jobs):
        if phases.total() == kills:
            break
        kept: Stamps = {}
        killed = True
        while killed:
            killed = run(job.command, rng.uniform(0, 0.7 * job.seconds) if phases.total() < kills else None)
            check(all(stamp(path) == was for path, was in kept.items()), f"a level was lost by {job.command}")
            kept = committed(store)
            factor = store / "factor" if job.command[0] == "scatter" else store
            levels = len(list(factor.glob("levels/*/zarr.json")))
            check(levels == LEVELS or not opens(factor), f"an unfinished store opened after {job.command}")
            if killed:
                phases[phase(store)] += 1
                kept_levels += levels
        check(digests(store) == job.digests, f"the store differs from an uninterrupted one after {job.command}")
        shutil.rmtree(store)
        finished += 1
    return {"kills": kills, "landed": phases, "committed levels kept": kept_levels, "bit-identical stores": finished}


def main() -> None:
    parser = argparse.ArgumentParser(description="Kill ooc-ilu at random moments, and check its stores.")
    parser.add_argument("--kills", type=int, default=1000)
    parser.add_argument("--seed", type=int, default=0)
    arguments, start = parser.parse_args(), time.perf_counter()
    if arguments.kills < 1:
        parser.error("--kills must be at least 1")
    WORK.mkdir(exist_ok=True)
    with tempfile.TemporaryDirectory(prefix="kills-", dir=WORK) as folder:
        summary = campaign(Path(folder), arguments.kills, random.Random(arguments.seed))
    print(json.dumps(summary | {"seconds": round(time.perf_counter() - start)}, indent=2))


if __name__ == "__main__":
    main()
