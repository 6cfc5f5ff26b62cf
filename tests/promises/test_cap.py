"""The cap holds, by a child process's real peak memory."""

import json
import re
import subprocess
import sys
import threading
from dataclasses import replace

import numpy as np
import pytest
import scipy.sparse as sp
from matrices import near_field
from promises.harness import FORMS, Rows, record

import ooc_ilu
from ooc_ilu import MemoryBudgetError, gallery
from ooc_ilu.planner.budget import Budget
from ooc_ilu.store.level import Level

linux = pytest.mark.skipif(sys.platform != "linux", reason="reads the peak from /proc")
STATUS = """
import re, sys
def status(name):
    return 1024 * int(re.search(name + r":\\s*(\\d+)", open("/proc/self/status").read())[1])
"""
COMMAND = """
from ooc_ilu.cli import main
code = main(sys.argv[1:])
print(status("VmHWM"))
sys.exit(code)
"""
LIBRARY = """
import numpy as np, scipy.sparse as sp, ooc_ilu
M = sp.load_npz(sys.argv[1])
b, before = np.ones(M.shape[0], complex), status("VmRSS")
open("/proc/self/clear_refs", "w").write("5")  # forgets the peak so far
P = ooc_ilu.factor(M, sys.argv[2], memory=int(sys.argv[3]), tau1=0.01, form="schur")
assert np.linalg.norm(M @ (P @ (P @ b)) - P @ b) < 0.1 * np.linalg.norm(P @ b)
print(status("VmHWM") - before)
"""


def child(program, *arguments):
    line = [sys.executable, "-c", STATUS + program, *map(str, arguments)]
    return subprocess.run(line, capture_output=True, text=True, timeout=300)


def within(cap, *arguments):
    done = child(COMMAND, *arguments, "--memory", cap, "--json")
    assert done.returncode == 0, done.stderr
    report, peak = done.stdout.rstrip().rsplit("\n", 1)
    assert int(peak) <= cap, arguments[0]
    return json.loads(report)


def least_cap(*arguments):
    done = child(COMMAND, *arguments, "--memory", "1MB")
    assert done.returncode == 3, done.stderr
    return 10**6 * int(re.search(r"at least (\d+) MB", done.stderr)[1])


@pytest.fixture(scope="module")
def files(tmp_path_factory):
    folder = tmp_path_factory.mktemp("large")
    for kind in ("general", "symmetric"):
        M, coords = near_field(40_000, f"complex {kind}", neighbours=90, diagonal=4)
        sp.save_npz(folder / f"{kind}.npz", M, compressed=False)
    np.save(folder / "xyz.npy", coords)
    np.save(folder / "b.npy", np.ones(len(coords)))
    return folder


@linux
@pytest.mark.parametrize(("kind", "form", "with_coords"), [("general", "schur", False), ("symmetric", "inverse", True)])
def test_every_command_stays_under_its_least_cap(files, tmp_path, kind, form, with_coords):
    matrix, store = files / f"{kind}.npz", tmp_path / "store"
    flags = ["--form", form, "--tau1", "0.01", "--dtype", "double", *["--coords", files / "xyz.npy"] * with_coords]
    cap = least_cap("factor", matrix, store, *flags)
    assert not store.exists()
    assert within(cap, "plan", matrix, *flags)["least_memory"] <= cap
    report = within(cap, "factor", matrix, store, *flags)
    left = cap - 72 * 10**6  # by the interpreter
    assert min(report["disk_bytes"], matrix.stat().st_size) > left
    assert within(cap, "verify", store)["sound"]
    solve = "solve", matrix, files / "b.npy", "--store", store, "--rtol", "1e-4"
    assert within(least_cap(*solve), *solve)["converged"]


@linux
def test_the_library_adds_no_more_than_its_cap(files, tmp_path):
    with pytest.raises(MemoryBudgetError) as refusal:
        ooc_ilu.factor(sp.load_npz(files / "general.npz"), tmp_path / "store", memory="1MB", tau1=0.01, form="schur")
    done = child(LIBRARY, files / "general.npz", tmp_path / "store", refusal.value.least)
    assert done.returncode == 0, done.stderr
    assert int(done.stdout) <= refusal.value.least


@linux
@pytest.mark.parametrize(
    ("make", "dropping"),
    [
        (lambda: gallery.helmholtz(56), "low rank"),
        (lambda: gallery.waveguide(350), "none"),
        (lambda: gallery.elasticity(11), "none"),
    ],
)
def test_the_tree_stays_under_the_least_cap(tmp_path, make, dropping):
    sp.save_npz(matrix := tmp_path / "M.npz", A := make(), compressed=False)
    np.save(tmp_path / "b.npy", np.ones(A.shape[0]))
    cap = least_cap("factor", matrix, store := tmp_path / "store")
    report = within(cap, "factor", matrix, store)
    assert (report["ordering"], report["dropping"]) == ("multilevel", dropping)
    assert report["disk_bytes"] > (cap - 72 * 10**6) * 0.8
    solve = "solve", matrix, tmp_path / "b.npy", "--store", store
    assert within(max(cap, least_cap(*solve)), *solve)["converged"]


@linux
def test_a_coarse_level_stays_under_the_least_cap_that_is_named_first(tmp_path):
    sp.save_npz(matrix := tmp_path / "M.npz", A := gallery.poisson(82), compressed=False)
    np.save(tmp_path / "b.npy", np.ones(A.shape[0]))
    cap = least_cap("factor", matrix, store := tmp_path / "store")
    assert within(cap, "factor", matrix, store)["coarse_unknowns"]
    solve = "solve", matrix, tmp_path / "b.npy", "--store", store
    to_solve = least_cap(*solve)
    assert within(to_solve, *solve)["converged"] and max(cap, to_solve) <= 200e6 + 120 * A.shape[0]


@linux
def test_several_modes_on_short_rows_stay_under_the_least_cap(tmp_path):
    sp.save_npz(matrix := tmp_path / "M.npz", gallery.poisson(32), compressed=False)
    np.save(tmp_path / "B.npy", np.c_[np.ones(32**3), np.indices((32, 32, 32)).reshape(3, -1).T])
    factor = "factor", matrix, tmp_path / "store", "--near-null", tmp_path / "B.npy", "--tau1", "0.1"
    assert within(least_cap(*factor), *factor)["coarse_unknowns"]


def with_a_tight_front(tmp_path, monkeypatch, M, options, entries, level):
    """The factor, and that level's panels with the usual front and with this one."""
    ooc_ilu.factor(M, tmp_path / "roomy", **options)
    shares = Budget.shares
    monkeypatch.setattr(Budget, "shares", lambda *given: replace(shares(*given), front=entries * M.dtype.itemsize))
    P = ooc_ilu.factor(M, tmp_path / "tight", **options)
    return P, *(len(record(tmp_path / name / "levels" / level)["panels"]) for name in ("roomy", "tight"))


@pytest.mark.parametrize("kind", ["complex general", "real symmetric"])
def test_bundles_that_overflow_are_split_and_stay_exact(tmp_path, monkeypatch, kind):
    M, _ = near_field(3000, kind, diagonal=0.5)
    options = {"blocks": 2, "tau1": 0, "dtype": "double", "memory": "200MB"}
    P, roomy, tight = with_a_tight_front(tmp_path, monkeypatch, M, options, entries=3000, level="0")
    assert tight > roomy
    x = np.cos(np.arange(3000))
    assert np.linalg.norm(P @ (M @ x) - x) < 1e-8 * np.linalg.norm(x)


@pytest.mark.parametrize("form", FORMS)
def test_a_small_cap_is_refused_at_once_with_the_least_that_works(tmp_path, form):
    source, store = Rows(near_field(2000)[0]), tmp_path / "store"
    with pytest.raises(MemoryBudgetError, match=r"at least \d+ MB") as refusal:
        ooc_ilu.factor(source, store, form=form, memory="1MB")
    assert len(source.asked) <= 16 and not store.exists()
    with pytest.raises(MemoryBudgetError):
        ooc_ilu.factor(source, store, form=form, memory=refusal.value.least - 1)
    assert ooc_ilu.factor(source, store, form=form, memory=refusal.value.least).info.finished


@pytest.mark.parametrize("kind", ["complex general", "real symmetric"])
@pytest.mark.parametrize("form", FORMS)
def test_fronts_that_overflow_are_split_and_stay_exact(tmp_path, monkeypatch, form, kind):
    M, coords = near_field(600, kind, neighbours=40)
    options = {"coords": coords, "form": form, "blocks": 3, "tau1": 0, "dtype": "double", "memory": "200MB"}
    options["ordering"] = "dissection" if form == "schur" else "auto"
    P, roomy, tight = with_a_tight_front(tmp_path, monkeypatch, M, options, entries=2400, level="1")
    assert tight > roomy
    x = np.cos(np.arange(600))
    assert np.linalg.norm(P @ (M @ x) - x) < 1e-10 * np.linalg.norm(x)


@pytest.mark.parametrize("form", FORMS)
def test_repeated_sweeps_hit_the_cache_and_read_on_another_thread(tmp_path, monkeypatch, form):
    M, coords = near_field(8000, "complex general", neighbours=30, diagonal=4)
    whole = ooc_ilu.factor(M, tmp_path, coords=coords, form=form, blocks=24, tau1=0.005, dtype="double")
    x, size = np.ones(8000), sum(whole.info.level_bytes)
    expected, reads, read = whole @ x, [], Level.read

    def noting(level, first, last, *buffer):
        reads.append((threading.get_ident(), sum(extent.nbytes for extent in level.extents[first:last])))
        return read(level, first, last, *buffer)

    def read_by_a_later_apply(memory):
        P = ooc_ilu.open(tmp_path, memory=memory)
        P @ x
        assert reads and threading.get_ident() not in {thread for thread, _ in reads}
        reads.clear()
        assert np.array_equal(P @ x, expected)
        return sum(nbytes for _, nbytes in reads)

    monkeypatch.setattr(Level, "read", noting)
    assert read_by_a_later_apply(4 * size + 10**7) == 0
    once = size * (2 if form == "schur" else 1)
    assert 0 < read_by_a_later_apply(5 * 10**6 + 0.8 * size) < 0.75 * once
