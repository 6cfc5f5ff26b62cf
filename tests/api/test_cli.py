"""The command line, run in this process where that can be done."""

import json
import os
import subprocess
import sys
from contextlib import suppress
from pathlib import Path

import numpy as np
import pytest
import scipy.io
import scipy.sparse as sp
from matrices import contents, near_field, random_vectors, relative_error

import ooc_ilu

M, COORDS = near_field(150, "complex general")
B = random_vectors((150, 2))


@pytest.fixture
def run(tmp_path, monkeypatch, command_line):
    """Runs a command in a folder of inputs, and returns its exit code, stdout and stderr."""
    monkeypatch.chdir(tmp_path)
    scipy.io.mmwrite("M.mtx", M, precision=17)
    sp.save_npz("M.npz", M)
    np.save("b.npy", B)
    np.savetxt("xy.txt", COORDS)
    return command_line


def fields(outcome):
    code, out, err = outcome
    assert (code, err) == (0, "")
    return json.loads(out)


@pytest.mark.parametrize("matrix", ["M.mtx", "M.npz"])
def test_from_plan_to_solution(run, matrix):
    options = "--coords xy.txt --blocks 3 --tau1 0.01 --tau2 0.02 --form inverse --json"
    plan, made = fields(run(f"plan {matrix} {options}")), fields(run(f"factor {matrix} s {options}"))
    info = fields(run("info s --json"))
    expected = {"n": 150, "matrix_entries": M.nnz, "levels": 3, "tau1": 0.01, "tau2": 0.02, "form": "inverse"}
    for report in (plan, made, info):
        assert expected.items() <= report.items()
    assert info.items() <= made.items()
    assert fields(run("verify s --json"))["sound"]
    assert fields(run(f"solve {matrix} b.npy --store s --out x.npy --rtol 1e-10 --json"))["converged"]
    assert relative_error(M @ np.load("x.npy"), B) < 1e-10


def test_reports_for_people(run):
    for line, label in {
        "plan M.npz": "least workable cap",
        "factor M.npz s": "peak memory",
        "info s": "the exact factor",
        "verify s": "sound",
        "solve M.npz b.npy --store s": "converged",
    }.items():
        code, out, err = run(line)
        assert (code, err) == (0, "")
        assert label in out


def test_the_other_flags_reach_the_factor(run):
    np.savetxt("order.txt", np.arange(150, 0, -1), fmt="%d")
    flags = "--dtype double --shift 0.01+0.05i --kappa 7 --compression zstd --ordering order.txt --threads 1"
    expected = {"dtype": "complex128", "shift": "(0.01+0.05j)", "kappa": 7, "compression": "zstd", "ordering": "own"}
    assert expected.items() <= fields(run(f"factor M.npz s {flags} --json")).items()
    assert fields(run("factor M.npz s --overwrite --json"))["dtype"] == "complex64"


@pytest.mark.parametrize(
    ("line", "code", "message"),
    [
        ("factor absent.mtx t", 2, "absent.mtx"),
        ("factor b.npy t", 2, "square"),
        ("factor short.mtx t", 2, "3"),
        ("factor nan.mtx t", 2, "nan"),
        ("factor M.npz t --coords b.npy", 2, "b.npy"),
        ("factor M.npz t --memory plenty", 2, "512MB"),
        ("factor M.npz t --tau1 -1", 2, "tau1"),
        ("factor M.npz t --ordering amd", 2, "rcm"),
        ("factor M.npz t --ordering xy.txt", 2, "xy.txt"),
        ("factor M.npz t --symmetric", 2, "differs"),
        ("plan M.npz --blocks 151", 2, "blocks"),
        ("factor M.npz t --memory 10MB", 3, "at least"),
        ("demo --memory 10MB", 3, "at least"),
        ("factor M.npz .", 4, "not an ooc-ilu store"),
        ("factor M.npz s --blocks 2", 4, "blocks was None and is now 2"),
        ("info t", 4, "no store"),
        ("verify M.npz", 4, "not an ooc-ilu store"),
        ("solve M.npz b.npy --store t", 4, "no store"),
        ("solve M.npz absent.npy --store s", 2, "absent.npy"),
        ("solve hole.mtx b.npy --store s", 2, "store of 150"),
        ("solve M.npz b.npy --store s --out absent/x.npy", 2, "absent"),
        ("solve M.npz b.npy --store s --method magic", 2, "gmres"),
        ("solve M.npz b.npy --store s --rtol -1", 2, "rtol"),
        ("factor hole.mtx t", 5, "singular: row 1"),
    ],
)
def test_a_mistake_gets_one_line_and_changes_nothing(run, line, code, message):
    header = "%%MatrixMarket matrix coordinate real general\n"
    Path("short.mtx").write_text(header + "2 2 3\n1 1 1\n2 2 1\n")
    Path("nan.mtx").write_text(header + "2 2 2\n1 1 1\n2 2 nan\n")
    Path("hole.mtx").write_text(header + "2 2 2\n1 1 1\n1 2 1\n")
    ooc_ilu.factor(M, "s")
    before = contents(".")
    found, out, err = run(line)
    assert (found, out, len(err.splitlines())) == (code, "", 1)
    assert message in err.lower() or message in err
    assert list(json.loads(run(f"{line} --json")[1])) == ["error"]
    assert contents(".") == before


@pytest.mark.parametrize("line", ["", "fly", "factor M.npz", "plan M.npz --tau 1", "plan M.npz --shift big"])
def test_bad_usage(run, line):
    code, out, err = run(line)
    assert (code, out) == (2, "")
    assert "usage:" in err


def test_a_failed_solve_says_why_and_keeps_its_best(run):
    run("factor M.npz s --tau1 0.1")
    code, out, err = run("solve M.npz b.npy --store s --maxiter 1 --rtol 1e-12 --out x.npy --json")
    assert (code, json.loads(out)["converged"]) == (1, False)
    assert "not converged" in err
    assert relative_error(M @ np.load("x.npy"), B) < 0.5


def test_a_poor_factor_is_one_line_of_warning(run):
    sp.save_npz("hard.npz", near_field(150, diagonal=0.3)[0])
    code, _, err = run("factor hard.npz s --tau1 0.95")
    assert (code, len(err.splitlines())) == (0, 1)
    assert err.startswith("ooc-ilu: warning: the preconditioner is poor")


@pytest.mark.parametrize("command", ["", "demo", "plan", "factor", "solve", "scatter", "compare", "info", "verify"])
def test_help_has_an_example(run, command):
    code, out, _ = run(f"{command} --help")
    assert code == 0
    assert f"ooc-ilu {command}" in out.split("example")[1]


def test_version(run):
    assert run("--version") == (0, f"ooc-ilu {ooc_ilu.__version__}\n", "")


@pytest.mark.parametrize("terminal", [False, True])
def test_bars_are_drawn_on_a_terminal_only(run, terminal):
    pty, termios = pytest.importorskip("pty"), pytest.importorskip("termios")
    reader, writer = pty.openpty() if terminal else os.pipe()
    if terminal:
        termios.tcsetwinsize(writer, (24, 100))
    script = (  # bars wait a moment before they show, which would make the test depend on the machine's speed
        "import tqdm, ooc_ilu.cli; bar = tqdm.tqdm; tqdm.tqdm = lambda **given: bar(**given | {'delay': 0});"
        "ooc_ilu.cli.main('factor M.npz s --json'.split())"
    )
    with subprocess.Popen([sys.executable, "-c", script], stdout=subprocess.PIPE, stderr=writer) as child:
        os.close(writer)
        drawn = b""
        with suppress(OSError):  # how a terminal ends
            while part := os.read(reader, 4096):
                drawn += part
        os.close(reader)
        assert json.load(child.stdout)["finished"]
    assert b"factoring" in drawn if terminal else drawn == b""


def test_demo(tmp_path):
    command = [sys.executable, "-m", "ooc_ilu", "demo", "--json"]
    done = subprocess.run(command, capture_output=True, text=True, cwd=tmp_path)
    report = fields((done.returncode, done.stdout, done.stderr))
    assert report["plan"]["levels"] > 1
    assert report["peak_memory"] <= report["memory"]
    assert report["steps_with_preconditioner"] < report["steps_without_preconditioner"] / 2
    assert report["mean_rcs_error_against_mie_db"] < 0.3
    assert not contents(tmp_path)


@pytest.mark.parametrize(
    ("factored", "solved", "flags", "method"),
    [
        ("definite", "definite", "", "cg"),
        ("definite", "definite", "--method minres", "minres"),
        ("definite", "definite", "--checkpoint steps", "gmres"),
        ("definite", "unsymmetric", "", "gmres"),
        ("definite", "indefinite", "", "gmres"),
        ("indefinite", "indefinite", "", "gmres"),
    ],
)
def test_solve_picks_its_method_and_says_which(command_line, tmp_path, monkeypatch, factored, solved, flags, method):
    monkeypatch.chdir(tmp_path)
    A = ooc_ilu.gallery.poisson(20, 2)
    for name, M in {
        "definite": A,
        "unsymmetric": A + sp.triu(A, 1) / 50,
        "indefinite": A - sp.eye_array(400) / 5,
    }.items():
        sp.save_npz(name, sp.csr_array(M))
    np.save("b", np.ones(400))
    assert "predicted steps" in command_line(f"plan {factored}.npz --solves 3")[1]
    assert "predicted steps" in command_line(f"factor {factored}.npz store --solves 3")[1]
    code, out, _ = command_line(f"solve {solved}.npz b.npy --store store --json {flags}")
    assert (code, json.loads(out)["method"]) == (0, method)
