"""Going on after an interruption, from any kind of input, and who may use a store meanwhile."""

import gzip
import os
import shutil
import signal
import subprocess
import sys
import tempfile
from concurrent.futures import ThreadPoolExecutor
from types import SimpleNamespace

import numpy as np
import pytest
import scipy.io
import scipy.sparse as sp
import zarr
from matrices import near_field
from promises.harness import FORMS, Rows, chunks, contents, hard_job, run

import ooc_ilu
from ooc_ilu import StoreError
from ooc_ilu.cli import main
from ooc_ilu.matrix import runs

pytestmark = [pytest.mark.filterwarnings("ignore:the preconditioner is poor"), pytest.mark.usefixtures("one_core")]
posix = pytest.mark.skipif(sys.platform == "win32", reason="needs signals, fork or file modes")


@pytest.mark.all_cores
@pytest.mark.parametrize("kind", ["complex general", "real symmetric", "complex hermitian"])
@pytest.mark.parametrize("form", [*FORMS, "tree"])
def test_a_resume_with_another_cap_and_thread_count_gives_the_same_bits(tmp_path, form, kind, interrupt_at, grown):
    M, options = hard_job(form, n=1200, blocks=5, kind=kind)
    sp.save_npz(path := tmp_path / "M.npz", M)
    whole = ooc_ilu.factor(path, tmp_path / "whole", **options).info
    ordering = "dissection" if form == "schur" else "auto"
    exact = ooc_ilu.factor(M, tmp_path / "exact", **options | {"tau1": 0, "tau2": 0, "ordering": ordering}).info
    assert whole.factor_entries < exact.factor_entries
    grown.clear()
    for level, memory, threads in (1, "200MB", 2), (2, "60MB", 1), (4, "2GB", 3):
        interrupt_at(level)
        with pytest.raises(KeyboardInterrupt):
            ooc_ilu.factor(path, tmp_path / "parts", **options | {"memory": memory, "threads": threads})
        with pytest.raises(StoreError, match=f"unfinished \\({level} of 5"):
            ooc_ilu.open(tmp_path / "parts")
    ooc_ilu.factor(path, tmp_path / "parts", **options)
    assert [number for _, number in grown] == [0, 1, 2, 3, 4]
    assert contents(tmp_path / "parts") == contents(tmp_path / "whole")


@pytest.mark.parametrize(("n", "blocks"), [(90, 3), (1200, 5)])
def test_the_hard_job_defers_unknowns_across_levels(tmp_path, n, blocks):
    """Otherwise the tests of resuming would not show that they are restored."""
    M, options = hard_job("schur", n, blocks)
    ooc_ilu.factor(M, tmp_path, **options)
    root = zarr.open(tmp_path, mode="r")
    planned = root["plan/panel_starts"][:][root["plan/level_starts"][blocks - 1]]
    eliminated = sum(p[0] for m in range(blocks - 1) for p in root[f"levels/{m}"].attrs["ooc_ilu"]["panels"])
    assert eliminated < planned


@pytest.mark.parametrize("with_coords", [True, False])
@pytest.mark.parametrize("kind", ["complex general", "complex hermitian"])
@pytest.mark.parametrize("form", FORMS)
def test_every_kind_of_input_gives_the_same_factor(tmp_path, form, kind, with_coords):
    M, options = hard_job(form, n=600, kind=kind)
    options["coords"] = options["coords"] if with_coords else None
    ooc_ilu.factor(M, tmp_path / "memory", **options)
    C, order = M.tocoo(), np.random.default_rng(1).permutation(M.nnz)
    shuffled = sp.coo_array((C.data[order], (C.row[order], C.col[order])), shape=M.shape)
    scipy.io.mmwrite(tmp_path / "M.mtx", shuffled, symmetry="general")
    (tmp_path / "M.mtx.gz").write_bytes(gzip.compress((tmp_path / "M.mtx").read_bytes(), 1))
    sp.save_npz(tmp_path / "packed.npz", shuffled)
    sp.save_npz(tmp_path / "plain.npz", shuffled, compressed=False)
    files = [tmp_path / name for name in ("M.mtx", "M.mtx.gz", "packed.npz", "plain.npz")]
    for number, given in enumerate([*files, Rows(M)]):
        ooc_ilu.factor(given, tmp_path / str(number), **options)
        assert chunks(tmp_path / str(number)) == chunks(tmp_path / "memory"), given


class TestReadingIsCheckpointed:
    PROBES = 16  # single rows, by which the size of a source is judged

    @pytest.fixture(autouse=True)
    def job(self, monkeypatch, tmp_path):
        monkeypatch.setattr(runs, "RUN_BYTES", 1)
        self.M, options = hard_job("schur", n=1200)
        self.store = tmp_path / "store"
        self.factor = lambda source: ooc_ilu.factor(source, self.store, **options)
        ooc_ilu.factor(self.M, tmp_path / "whole", **options)
        self.whole = chunks(tmp_path / "whole")

    def stopped(self, source):
        with pytest.raises(KeyboardInterrupt):
            self.factor(source)
        return source

    def test_rows_on_disk_are_not_asked_for_again(self):
        first, second = self.stopped(Rows(self.M, "a", stop_at=300)), Rows(self.M, "a")
        self.factor(second)
        assert first.asked[self.PROBES :] + second.asked[self.PROBES :] == list(range(1200))
        assert chunks(self.store) == self.whole

    @pytest.mark.parametrize(("old", "new"), [("a", "b"), (None, None)])
    def test_rows_of_another_matrix_are_not_taken_up(self, old, new):
        self.stopped(Rows(self.M.T, old, stop_at=300))
        self.factor(Rows(self.M, new))
        assert chunks(self.store) == self.whole

    def test_a_source_without_a_fingerprint_is_checked(self, interrupt_at):
        interrupt_at(1)
        self.stopped(Rows(self.M))
        other = self.M.copy()
        other.data[-1] *= 1 + 1e-12
        with pytest.raises(StoreError, match="other entries"):
            self.factor(Rows(other))
        self.factor(source := Rows(self.M))
        assert source.asked[self.PROBES :] == list(range(1200))
        assert chunks(self.store) == self.whole

    @pytest.mark.parametrize("names", [["input/0"], ["input/1.json", "input/2"], ["input/0.json"]])
    def test_damaged_scratch_is_made_again(self, interrupt_at, names):
        interrupt_at(1)
        self.stopped(Rows(self.M, "a"))
        for path in (self.store / "scratch" / name for name in names):
            path.write_bytes(path.read_bytes()[::-1])
        self.factor(Rows(self.M, "a"))
        assert chunks(self.store) == self.whole

    def test_a_failure_of_the_source_is_not_blamed_on_the_store(self, tmp_path):
        source = Rows(self.M)
        source.rows = lambda indices: self.M[indices] if len(indices) == 1 else np.load(tmp_path / "absent.npy")
        with pytest.raises(FileNotFoundError, match="absent"):
            self.factor(source)


# The command, which stops with a level half written, and says so. A forked worker stands for a source's pool.
PAUSING = """
import os, signal, sys, time
from ooc_ilu.cli import main
from ooc_ilu.store.level import GrowingLevel

signal.signal(signal.SIGINT, signal.default_int_handler)
append = GrowingLevel.append

def pausing(level, *panel):
    if level.number == 2 and level.extents:
        if os.fork() == 0:
            os.close(2)
            os.write(1, b"paused\\n")
            os.read(0, 1)
            os._exit(0)
        while True:
            time.sleep(0.01)
    return append(level, *panel)

GrowingLevel.append = pausing
sys.exit(main(sys.argv[1:]))
"""


@pytest.mark.all_cores
@posix
@pytest.mark.parametrize("name", ["SIGKILL", "SIGINT"])
@pytest.mark.parametrize("form", FORMS)
def test_a_real_writer_excludes_others_until_it_is_killed(tmp_path, form, name):
    sp.save_npz(path := tmp_path / "M.npz", near_field(1500, "complex general")[0])
    store, flags = tmp_path / "store", ["--form", form, "--blocks", "4", "--tau1", "0.01", "--memory", "4GB"]
    command = ["factor", str(path), str(store), *flags]
    pipes = dict.fromkeys(("stdin", "stdout", "stderr"), subprocess.PIPE)
    with subprocess.Popen([sys.executable, "-c", PAUSING, *command], text=True, **pipes) as child:
        try:
            assert child.stdout.readline() == "paused\n"
            with pytest.raises(StoreError, match="another process is writing"):
                ooc_ilu.factor(path, store, overwrite=True)
            child.send_signal(getattr(signal, name))
            child.wait(60)
        finally:
            child.kill()
        if name == "SIGINT":
            assert child.returncode == 130
            assert "run the same command again" in child.stderr.read()
        with pytest.raises(StoreError, match="2 of 4 levels"):
            ooc_ilu.open(store)
        stamps = {file: file.stat().st_mtime_ns for file in store.glob("levels/[01]/**/*")}
        assert main(command) == 0  # while the dead writer's worker still lives
    assert stamps == {file: file.stat().st_mtime_ns for file in stamps}
    assert main(["factor", str(path), str(tmp_path / "whole"), *flags]) == 0
    assert contents(store) == contents(tmp_path / "whole")


@pytest.mark.all_cores
def test_several_readers_and_stores_work_side_by_side(tmp_path):
    x, expected = np.arange(600.0), {}
    for form in FORMS:
        M, options = hard_job(form, n=600)
        expected[form] = ooc_ilu.factor(M, tmp_path / form, **options) @ x
    readers = [(form, ooc_ilu.open(tmp_path / form)) for form in 2 * FORMS]
    with ThreadPoolExecutor(6) as pool:
        other_process = pool.submit(run, "verify", tmp_path / "schur")
        assert all(pool.map(lambda pair: np.array_equal(pair[1] @ x, expected[pair[0]]), 20 * readers))
        assert other_process.result().returncode == 0


READ_ONLY = """
import os, sys
import numpy as np, scipy.sparse as sp
import ooc_ilu
from ooc_ilu.cli import main

def use(store):
    assert main(["verify", store]) == 0
    ooc_ilu.factor(M, store, blocks=3)
    return ooc_ilu.open(store) @ np.ones(M.shape[0])

M = sp.load_npz(sys.argv[1])
expected = use(sys.argv[2])  # which also loads all code, while it can still be read
if os.getuid() == 0:
    os.setuid(65534)
assert not os.access(sys.argv[3], os.W_OK)
assert np.array_equal(use(sys.argv[3]), expected)
"""


@pytest.mark.all_cores
@posix
def test_a_moved_read_only_store_needs_no_matrix(tmp_path):
    M = near_field(300)[0]
    for name in ("M.npz", "gone.npz"):
        sp.save_npz(tmp_path / name, M)
    ooc_ilu.factor(tmp_path / "gone.npz", tmp_path / "first", blocks=3)
    (tmp_path / "gone.npz").unlink()
    shutil.copytree(tmp_path / "first", tmp_path / "copy")
    with tempfile.TemporaryDirectory() as public:  # others may not enter tmp_path
        moved = shutil.move(tmp_path / "first", os.path.join(public, "moved"))
        for path in (public, moved, *(os.path.join(moved, name) for name in contents(moved))):
            os.chmod(path, 0o555)
        subprocess.run([sys.executable, "-c", READ_ONLY, tmp_path / "M.npz", tmp_path / "copy", moved], check=True)


def test_a_small_disk_is_warned_of_before_starting_and_before_going_on(tmp_path, monkeypatch, interrupt_at):
    M, options = hard_job("schur", n=600)
    monkeypatch.setattr(shutil, "disk_usage", lambda path: SimpleNamespace(free=1000))
    for _ in range(2):
        interrupt_at(0)
        with pytest.warns(RuntimeWarning, match="too small: 1.00 kB free"), pytest.raises(KeyboardInterrupt):
            ooc_ilu.factor(M, tmp_path, **options)
