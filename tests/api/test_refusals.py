"""A mistake gets one clear error, and changes nothing."""

import os
from pathlib import Path

import numpy as np
import pytest
import scipy.sparse as sp
from matrices import contents, laplacian, near_field
from scipy.sparse.linalg import aslinearoperator

import ooc_ilu
from ooc_ilu import InputError, StoreError

pytestmark = pytest.mark.usefixtures("one_core")
M, COORDS = near_field(40, "real general")


def with_entry(value):
    A = M.toarray().astype(type(value))
    A[3, 5] = value
    return A


BAD_MATRICES = {
    "not square": (M[:30], r"square.*\(30, 40\)"),
    "vector": (np.ones(4), "square"),
    "sparse vector": (sp.coo_array(np.ones(4)), "square"),
    "no rows": (sp.csr_array((0, 0)), "empty"),
    "no entries": (sp.csr_array((40, 40)), "empty"),
    "dense zeros": (np.zeros((40, 40)), "empty"),
    "nan": (sp.csc_array(with_entry(np.nan)), "nan in row 3, column 5"),
    "infinity": (with_entry(-np.inf), "-inf in row 3, column 5"),
    "imaginary nan": (sp.coo_array(with_entry(complex(1, np.nan))), "row 3, column 5"),
    "text": (np.array([["a"]]), "numbers"),
    "ragged": ([[1, 2], [3]], "every row"),
    "none": (None, "not NoneType"),
    "operator": (aslinearoperator(M), "not MatrixLinearOperator"),
    "missing file": ("no such matrix.mtx", "no such matrix.mtx"),
    "wild index": (sp.csr_array(([1.0, 1.0], [0, 9], [0, 1, 2]), shape=(2, 2)), "outside 0 to 1"),
}
BAD_OPTIONS = {
    "coords": [COORDS[:-1], COORDS.T, np.ones((40, 4)), COORDS * np.nan, COORDS * 1j, "xyz.npy", [[1, 2], [3]]],
    "memory": ["lots", "", 0, -5, "-1GB", np.nan, True],
    "blocks": [0, -1, 41, 2.5, "2", True],
    "tau1": [-0.1, 1, np.nan, "0.1", 0.1j],
    "tau2": [-0.1, np.inf],
    "form": ["lu", None],
    "dtype": [int, "half", "nonsense"],
    "symmetric": ["yes", True],
    "ordering": ["amd", None, np.zeros(40, int), np.arange(39), np.arange(40.0), [[0, 1], [2]], 3],
    "shift": ["1j", np.nan, None],
    "kappa": [1, np.nan, None],
    "compression": ["gzip", None],
    "threads": [0, 1.5],
}


@pytest.mark.parametrize("name", BAD_MATRICES)
def test_bad_matrix(tmp_path, name):
    matrix, message = BAD_MATRICES[name]
    with pytest.raises(InputError, match=message):
        ooc_ilu.factor(matrix, tmp_path / "store")
    with pytest.raises(InputError, match=message):
        ooc_ilu.plan(matrix)
    assert not contents(tmp_path)


@pytest.mark.parametrize(("name", "value"), [(name, value) for name in BAD_OPTIONS for value in BAD_OPTIONS[name]])
def test_bad_option(tmp_path, name, value):
    with pytest.raises(InputError, match=name):
        ooc_ilu.factor(M, tmp_path / "store", **{name: value})
    assert not contents(tmp_path)


@pytest.mark.parametrize("name", ["nan", "not square", "no entries"])
def test_a_bad_matrix_does_not_overwrite_a_store(tmp_path, name):
    ooc_ilu.factor(M, tmp_path)
    before = contents(tmp_path)
    with pytest.raises(InputError):
        ooc_ilu.factor(BAD_MATRICES[name][0], tmp_path, overwrite=True)
    assert contents(tmp_path) == before


@pytest.mark.parametrize("target", [".", "thesis.txt", "thesis.txt/store"])
def test_what_is_not_a_store_is_left_alone(tmp_path, target):
    (tmp_path / "thesis.txt").write_text("years of work")
    with pytest.raises(StoreError, match=r"not an ooc-ilu store|thesis\.txt"):
        ooc_ilu.factor(M, tmp_path / target, overwrite=True)
    with pytest.raises(StoreError):
        ooc_ilu.open(tmp_path / target)
    assert contents(tmp_path) == {"thesis.txt": b"years of work"}


def test_a_missing_store_is_not_made_by_opening(tmp_path):
    with pytest.raises(StoreError, match="no store at"):
        ooc_ilu.open(tmp_path / "absent")
    assert not contents(tmp_path)


def test_an_unwritable_folder(tmp_path, monkeypatch):
    def refuse(path, *_, **__):  # permissions do not stop an administrator
        raise PermissionError(13, "Permission denied", str(path))

    monkeypatch.setattr(os, "mkdir", refuse)
    with pytest.raises(StoreError, match="Permission denied"):
        ooc_ilu.factor(M, tmp_path / "store")


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"M": 2 * M}, "other entries"),
        ({"M": M.T}, "other entries"),
        ({"M": laplacian(5), "coords": None}, "had 40 unknowns and now has 25"),
        ({"M": M.astype(complex)}, "was float64 and is now complex128"),
        ({"coords": COORDS[::-1]}, "coords was"),
        ({"blocks": 3}, "blocks was 2 and is now 3"),
        ({"tau2": 0.02}, "tau2 was 0.01 and is now 0.02"),
        ({"form": "inverse"}, "form was auto and is now inverse"),
        ({"dtype": float}, "dtype was None and is now double"),
        ({"ordering": np.arange(40)}, "ordering was auto"),
        ({"shift": 0.1j, "kappa": 5}, "shift was 0j and is now 0.1j; kappa was"),
    ],
)
def test_another_job_is_refused_unless_it_may_overwrite(tmp_path, change, message):
    job = {"M": M, "store": tmp_path / "store", "coords": COORDS, "blocks": 2, "tau1": 0.01}
    ooc_ilu.factor(**job)
    before = contents(job["store"])
    with pytest.raises(StoreError, match=f"{message}.*overwrite"):
        ooc_ilu.factor(**job | change)
    assert contents(job["store"]) == before
    ooc_ilu.factor(**job | change, overwrite=True)
    ooc_ilu.factor(**job | change | {"store": tmp_path / "fresh"})
    assert contents(job["store"]) == contents(tmp_path / "fresh")


@pytest.mark.parametrize("B", [np.ones(39), np.ones((2, 40)), np.ones((40, 2, 2)), 1.0, ["a"] * 40, [[1, 2], [3]], M])
def test_bad_right_hand_side(tmp_path, B):
    with pytest.raises(InputError, match="right-hand side"):
        ooc_ilu.factor(M, tmp_path).solve(B)


def test_bad_trans(tmp_path):
    with pytest.raises(InputError, match="trans"):
        ooc_ilu.factor(M, tmp_path).solve(np.ones(40), "C")


@pytest.mark.parametrize("command", ["info", "verify"])
def test_a_store_that_cannot_be_one_is_named_for_what_it_is(tmp_path, command_line, command):
    code, _, complaint = command_line(f"{command} {tmp_path / (300 * 'a')}")
    assert code == 4 and ("cannot read" in complaint or "no store" in complaint)
    code, _, complaint = command_line(f"{command} {Path(__file__).parents[1] / 'em' / 'shelf-2'}")
    assert code == 4 and complaint.rstrip().endswith("factor")


def test_info_claims_nothing_of_an_unfinished_factor(command_line):
    code, text, _ = command_line(f"info {Path(__file__).parents[2] / 'stores' / 'format-2-unfinished.zarr'}")
    assert code == 0 and "levels done" in text and "definite" not in text and "singular" not in text
