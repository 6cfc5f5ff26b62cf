"""`ooc-ilu compare`."""

import json
import os
import time
from functools import partial

import meshio
import pytest
import scipy.sparse as sp
from matrices import near_field, saddle_point

import ooc_ilu
from ooc_ilu import em
from ooc_ilu.cli import main
from ooc_ilu.comparison.trial import isolated


@pytest.fixture
def run(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    return lambda line: (main(["compare", "--scratch", ".", *line.split()]), *capsys.readouterr())


def test_a_failing_pair_does_not_stop_the_rest(run, tmp_path):
    sp.save_npz("A.npz", saddle_point(12))
    code, out, _ = run("A.npz --methods gmres --preconditioners ilu0,inner-outer,block-ilu --plot steps.png")
    _, ilu0, nested, ours = out.splitlines()[-4:]
    assert code == 0 and "fastest   gmres with block-ilu" in out
    assert "no usable pivot in row 144" in ilu0 and "needs a multipole product" in nested
    assert float(ours.split()[-1]) < 1e-6
    assert sorted(path.name for path in tmp_path.iterdir()) == ["A.npz", "steps.png"]


def test_its_figures_are_those_of_the_library(run):
    A = near_field(400)[0]
    sp.save_npz("A.npz", A)
    with open("b.txt", "w") as file:
        file.write("1\n" * 400)
    code, out, _ = run("A.npz --rhs b.txt --methods cors --preconditioners ilu0,near-field --rtol 1e-9 --json")
    found, refused = json.loads(out)["results"]
    M = ooc_ilu.preconditioners.ilu0(A)
    expected = ooc_ilu.solve(A, [1] * 400, M, method="cors", rtol=1e-9)
    assert (code, found["products"], found["size_bytes"]) == (0, expected.products, M.nbytes)
    assert found["residual"] == pytest.approx(expected.residual)
    assert 0 < found["setup_seconds"] < found["total_seconds"] and 30e6 < found["peak_memory"] < 200e6
    assert "changes from step to step" in refused["reason"]


def test_on_a_mesh(run):
    plate = em.plate(3, 3, 27)
    meshio.write("plate.obj", meshio.Mesh(plate.points, [("triangle", plate.triangles)]))
    names = "sai,near-field,inner-outer:block-ilu"
    code, out, _ = run(f"plate.obj --frequency 300MHz --incidence 45,0 --preconditioners {names} --rtol 1e-4 --json")
    sai, near, nested = json.loads(out)["results"]
    assert code == 0 and sai["converged"] and near["converged"] and nested["converged"]
    assert nested["products"] < near["products"] <= sai["products"]
    assert nested["inner_products"] > nested["products"]


@pytest.mark.parametrize(
    ("line", "message"), [("A.npz --preconditioners magic", "must be one of none"), ("B.npz", "does not exist")]
)
def test_a_mistake_ends_it_at_once(run, line, message):
    code, _, err = run(line)
    assert code == 2 and message in err


def test_a_process_that_dies_or_overruns_is_reported():
    with pytest.raises(ChildProcessError, match="ended with the code 7"):
        isolated(partial(os._exit, 7))
    with pytest.raises(ChildProcessError, match="time limit"):
        isolated(partial(time.sleep, 600), time_limit=0.1)
