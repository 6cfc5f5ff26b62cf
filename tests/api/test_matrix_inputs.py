"""Every way to hand over a matrix."""

import pickle

import numpy as np
import pytest
import scipy.io
import scipy.sparse as sp
from matrices import contents, laplacian, near_field, random_vectors, relative_error, saddle_point

import ooc_ilu

pytestmark = [
    pytest.mark.filterwarnings("ignore::scipy.sparse.SparseEfficiencyWarning"),
    pytest.mark.usefixtures("one_core", "warm_heap"),
]


def from_parts(M, format, repeats=1, zeros=False, index=np.int32):
    """The same matrix with its entries shuffled, each in `repeats` equal parts."""
    A, n = M.tocoo(), M.shape[0]
    rows, columns, values = np.tile(A.row, repeats), np.tile(A.col, repeats), np.tile(A.data / repeats, repeats)
    if zeros:
        i, j = np.nonzero(M.toarray() == 0)
        rows, columns, values = np.append(rows, i[::9]), np.append(columns, j[::9]), np.append(values, 0.0 * i[::9])
    order = np.random.default_rng(0).permutation(len(rows))
    if format == "coo":
        return sp.coo_array((values[order], (rows[order].astype(index), columns[order].astype(index))), shape=A.shape)
    lines, others = (rows, columns) if format == "csr" else (columns, rows)
    order = order[np.argsort(lines[order], kind="stable")]
    parts = values[order], others[order].astype(index), np.searchsorted(lines[order], np.arange(n + 1)).astype(index)
    return getattr(sp, f"{format}_array")(parts, shape=A.shape)


def read_only(M):
    M = M.copy()
    for array in (M.data, M.indices, M.indptr):
        array.flags.writeable = False
    return M


FORMS = {
    **{
        f"{format}_{flavour}": getattr(sp, f"{format}_{flavour}")
        for format in ("csr", "csc", "coo", "bsr", "dia", "dok", "lil")
        for flavour in ("array", "matrix")
    },
    **{
        f"{format}, {name}": lambda M, format=format, how=how: from_parts(M, format, **how)
        for format in ("csr", "csc", "coo")
        for name, how in {
            "unsorted": {},
            "int64": {"index": np.int64},
            "explicit zeros": {"zeros": True},
            "duplicates": {"repeats": 2},
        }.items()
    },
    "read-only": read_only,
    "dense": lambda M: M.toarray(),
    "fortran": lambda M: M.toarray(order="F"),
    "strided": lambda M: np.repeat(M.toarray(), 2, axis=1)[:, ::2],
    "big-endian": lambda M: M.toarray().astype(M.dtype.newbyteorder(">")),
    "numpy matrix": lambda M: sp.csr_matrix(M).todense(),
    "lists": lambda M: M.toarray().tolist(),
}
MATRICES = {"general": near_field(70, "complex general")[0], "saddle": saddle_point(7)}


@pytest.mark.parametrize("matrix", MATRICES)
@pytest.mark.parametrize("form", FORMS)
def test_any_form_is_factored_and_left_untouched(tmp_path, form, matrix):
    M = MATRICES[matrix]
    given, x = FORMS[form](M), random_vectors(M.shape[0])

    def state():
        parts = [getattr(given, name, None) for name in ("data", "indices", "indptr", "coords")]
        return pickle.dumps(parts if getattr(given, "format", "") in ("csr", "csc", "coo") else given)

    before = state()
    P = ooc_ilu.factor(given, tmp_path, blocks=2, dtype=float)
    assert relative_error(P @ (M @ x), x) < 1e-12
    assert state() == before


@pytest.mark.parametrize("form", [form for form in FORMS if "duplicates" in form])
def test_a_matrix_with_duplicates_is_known_by_them(tmp_path, form):
    """Summing them first would take a whole copy of the matrix, so the summed one counts as another."""
    M = MATRICES["general"]
    ooc_ilu.factor(FORMS[form](M), tmp_path)
    store = contents(tmp_path)
    ooc_ilu.factor(FORMS[form](M), tmp_path)
    with pytest.raises(ooc_ilu.StoreError, match="other entries"):
        ooc_ilu.factor(M, tmp_path)
    assert contents(tmp_path) == store


@pytest.mark.parametrize("form", [form for form in FORMS if "duplicates" not in form])
def test_any_form_is_the_same_matrix(tmp_path, form):
    M = MATRICES["general"]
    ooc_ilu.factor(FORMS[form](M), tmp_path)
    store = contents(tmp_path)
    assert ooc_ilu.factor(M, tmp_path).info.matrix_entries == M.nnz
    assert contents(tmp_path) == store


def test_a_file_is_the_same_matrix(tmp_path):
    M = MATRICES["saddle"]
    scipy.io.mmwrite(tmp_path / "M.mtx", M, symmetry="symmetric", precision=17)
    sp.save_npz(tmp_path / "M.npz", M)
    first = ooc_ilu.factor(M, tmp_path / "store").info
    for path in (tmp_path / "M.mtx", str(tmp_path / "M.npz")):
        assert ooc_ilu.factor(path, tmp_path / "store").info == first


def test_duplicates_that_cancel_leave_an_empty_row(tmp_path):
    M = sp.csr_array(([1.0, 3.0, -3.0], [0, 1, 1], [0, 1, 3]), shape=(2, 2))
    with pytest.raises(ooc_ilu.BreakdownError, match=r"singular.*row 1 "):
        ooc_ilu.factor(M, tmp_path)


def test_boolean_duplicates_add_up_as_in_scipys_product(tmp_path):
    M = sp.csr_array(([True, True, True], [0, 1, 1], [0, 1, 3]), shape=(2, 2))
    assert np.allclose(ooc_ilu.factor(M, tmp_path) @ (M @ np.eye(2)), np.eye(2))


@pytest.mark.parametrize("dense", [False, True])
@pytest.mark.parametrize("dtype", "?bBilfdgFDG")
def test_any_type_of_value(tmp_path, dtype, dense):
    M = (sp.eye_array(30) + sp.eye_array(30, k=1) if dtype in "?B" else laplacian(5)).tocsr().astype(dtype)
    P, x = ooc_ilu.factor(M.toarray() if dense else M, tmp_path), random_vectors(M.shape[0])
    assert P.info.dtype == ("complex64" if dtype in "FDG" else "float32")
    assert relative_error(P @ (M @ x), x) < 1e-5


@pytest.mark.parametrize("form", ["auto", "inverse", "schur"])
@pytest.mark.parametrize("value", [4, -0.5, 2j])
def test_one_by_one(tmp_path, value, form):
    P = ooc_ilu.factor(sp.csr_array([[value]]), tmp_path, form=form, coords=[[0, 0, 0]], tau1=0.1)
    assert P @ np.ones(1) == pytest.approx(1 / value)


def test_coordinates_and_ordering_are_left_untouched(tmp_path):
    (M, coords), order = near_field(100), np.random.default_rng(0).permutation(100).astype(np.int32)
    before = pickle.dumps([coords, order])
    ooc_ilu.factor(M, tmp_path / "a", coords=coords, blocks=3)
    ooc_ilu.factor(M, tmp_path / "b", ordering=order, blocks=3)
    assert pickle.dumps([coords, order]) == before


def test_a_slight_asymmetry_is_kept_unless_waived(tmp_path):
    M = laplacian(8) + 1e-7 * sp.eye_array(64, k=1)
    assert ooc_ilu.factor(M, tmp_path / "a").info.symmetry == "general"
    assert ooc_ilu.factor(M, tmp_path / "b", symmetric=True).info.symmetry == "symmetric"


def test_missing_parents_spaces_and_accents(tmp_path):
    path = tmp_path / "mes données" / "größe τ.zarr"
    P = ooc_ilu.factor(laplacian(5), str(path))
    assert np.array_equal(ooc_ilu.open(path) @ np.ones(25), P @ np.ones(25))
    assert path.name in repr(P)
