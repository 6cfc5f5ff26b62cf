"""`spsolve`, `factorized`, `slogdet` and `inertia`, against SciPy and NumPy."""

import subprocess
import sys
import tempfile

import numpy as np
import pytest
import scipy.sparse as sp
from matrices import KINDS, near_field, random_vectors, saddle_point

import ooc_ilu
from ooc_ilu import BreakdownError, InputError, gallery
from ooc_ilu.apply.preconditioner import residence_of

pytestmark = [pytest.mark.usefixtures("one_core", "warm_heap"), pytest.mark.filterwarnings("error")]
SIZES = pytest.mark.parametrize("n", [60, 600], ids=["dense", "sparse"])


def backward_error(A, x, b):
    return (abs(b - A @ x).T / (abs(A).sum(axis=1) * abs(x).max() + abs(b).T)).max()


@SIZES
@pytest.mark.parametrize("kind", KINDS)
def test_every_transpose_is_solved_to_rounding(kind, n):
    A = near_field(n, kind, diagonal=0.7)[0]
    solve = ooc_ilu.factorized(A)
    for B in random_vectors(n, False), random_vectors((n, 40)):
        for trans, matrix in ("N", A), ("T", A.T), ("H", A.conj().T):
            assert backward_error(matrix, solve(B, trans), B) < 2e-15
    assert np.array_equal(solve(B)[:, 0] * 0, ooc_ilu.spsolve(A, np.zeros(n)))


@pytest.mark.parametrize(
    "options",
    [{"tau1": 0.1}, {"dtype": "float32"}, {"near_null": np.ones(1728), "tau1": 0.1}, {"shift": 0.01j}],
    ids=["rows dropped", "single", "coarse level", "shifted"],
)
@pytest.mark.parametrize("columns", [1, 7])
def test_any_factor_leads_to_rounding(options, columns):
    A = gallery.poisson(12)
    B = random_vectors((1728, columns), False).squeeze()
    X = ooc_ilu.spsolve(A, B, **options)
    assert X.dtype == float and backward_error(A, X, B) < 2e-14


@SIZES
@pytest.mark.parametrize("decades", [0, 12, 30])
def test_no_row_or_unknown_is_neglected_for_its_scale(n, decades):
    r, c = 10 ** np.random.default_rng(0).uniform(-decades, decades, (2, n))
    A = sp.diags_array(r) @ near_field(n, "real general")[0] @ sp.diags_array(c)
    np.testing.assert_allclose(c * ooc_ilu.spsolve(A, A @ (1 / c)), 1, rtol=1e-11)


@SIZES
@pytest.mark.parametrize("of_matrix", [sp.csc_matrix, sp.csr_matrix, sp.csc_array])
@pytest.mark.parametrize("dtype", ["float32", "float64", "complex64"])
def test_shapes_and_types_are_those_of_scipy(n, of_matrix, dtype):
    A = of_matrix(near_field(n, "real general")[0].astype(dtype))
    B = np.eye(n, 3, dtype=dtype)
    for b in B[:, 0], B[:, :1], B, of_matrix(B[:, :1]), np.eye(n)[0]:
        ours, theirs = ooc_ilu.spsolve(A, b, "COLAMD", False), sp.linalg.spsolve(A, b)
        assert (type(ours), ours.shape, ours.dtype) == (type(theirs), theirs.shape, theirs.dtype)
        np.testing.assert_allclose(ours, theirs, atol=1e-5)
    X = ooc_ilu.spsolve(A, sp.csc_array(B))
    assert sp.issparse(X) and isinstance(X, sp.spmatrix) == isinstance(A, sp.spmatrix)
    np.testing.assert_allclose((A @ X).toarray(), B, atol=1e-5)


def test_a_small_problem_never_touches_the_disk():
    program = """
import sys, numpy as np, ooc_ilu
problems = [ooc_ilu.gallery.poisson(10, 2), ooc_ilu.gallery.poisson(100, 2), ooc_ilu.gallery.control(30)]
def listen(event, arguments):
    writes = event == "open" and arguments[2] & 3 and "__pycache__" not in str(arguments[0])
    assert not (writes or event.startswith("tempfile") or event == "os.mkdir"), arguments
sys.addaudithook(listen)
for A in problems:
    ooc_ilu.spsolve(A, np.ones(A.shape[0]))
    ooc_ilu.factorized(A)(np.ones(A.shape[0]))
    ooc_ilu.solve(A, np.ones(A.shape[0]), ooc_ilu.spilu(A))
"""
    done = subprocess.run([sys.executable, "-B", "-c", program], capture_output=True, text=True)
    assert done.returncode == 0, done.stderr


def test_a_factor_without_room_goes_to_a_folder_that_ends_with_it(tmp_path, monkeypatch):
    monkeypatch.setattr(tempfile, "tempdir", str(tmp_path))
    A = gallery.poisson(22)
    solve = ooc_ilu.factorized(A, memory="70MB")
    b = random_vectors(A.shape[0], False)
    assert backward_error(A, solve(b), b) < 2e-15 and len(list(tmp_path.iterdir())) == 1
    del solve
    assert not list(tmp_path.iterdir())


def test_a_factor_that_outgrows_its_room_is_made_again_on_disk(monkeypatch):
    monkeypatch.setattr("ooc_ilu.store.temporary._MARGIN", 0)
    monkeypatch.setattr("ooc_ilu.api.factor._room_to_hold", lambda *_: 10_000)
    A = gallery.poisson(30, 2)
    solve = ooc_ilu.factorized(A)
    assert not residence_of(solve.preconditioner).factor.levels[0].is_held
    np.testing.assert_allclose(solve(A @ np.ones(900)), 1)


def test_a_store_is_kept_and_used_again(tmp_path):
    A = gallery.poisson(8)
    sp.save_npz(tmp_path / "A.npz", A)
    x = ooc_ilu.spsolve(tmp_path / "A.npz", np.ones(512), store=tmp_path / "store")
    written = (tmp_path / "store/summary/zarr.json").stat().st_mtime_ns
    np.testing.assert_allclose(ooc_ilu.spsolve(A, np.ones(512), store=tmp_path / "store"), x, rtol=1e-13)
    assert (tmp_path / "store/summary/zarr.json").stat().st_mtime_ns == written
    with pytest.raises(ooc_ilu.StoreError, match="other entries"):
        ooc_ilu.spsolve(2 * A, np.ones(512), store=tmp_path / "store")


@SIZES
def test_a_later_change_to_the_matrix_changes_no_solution(n):
    A = near_field(n, "real general")[0]
    b = A @ np.ones(n)
    solve = ooc_ilu.factorized(A)
    A.data *= 1.001
    np.testing.assert_allclose(solve(b), 1, rtol=1e-12)


def test_a_change_is_refused_if_there_was_no_room_for_a_copy(monkeypatch):
    monkeypatch.setattr("ooc_ilu.matrix.snapshot._copy", lambda *_: None)
    solve = ooc_ilu.factorized(A := gallery.poisson(9))
    solve(np.ones(729))
    A.data[0] *= 2
    with pytest.raises(InputError, match="has changed"):
        solve(np.ones(729))


@pytest.mark.parametrize("cells", [6, 30])
def test_a_singular_matrix_is_solved_in_its_range_alone(cells):
    A = gallery.poisson(cells, 2, floating=True)
    b = A @ random_vectors(cells**2, False)
    with pytest.warns(RuntimeWarning, match="singular"):
        solve = ooc_ilu.factorized(A)
    assert backward_error(A, solve(b), b) < 2e-14
    with pytest.raises(BreakdownError, match=r"singular.*not in its range"):
        solve(b + 1e-3)


def test_a_weak_factor_gives_way_if_the_options_allow(monkeypatch):
    A = sp.csr_array(gallery.poisson(30, 2) - 1.3 * sp.eye_array(900))
    with pytest.raises(BreakdownError, match="more than rounding"):
        ooc_ilu.spsolve(A, np.ones(900), tau1=0.9, dtype="float32", ordering="rcm", shift=3)


@pytest.mark.parametrize(
    ("b", "options", "complaint"),
    [
        (np.ones(5), {}, "5 rows"),
        (np.ones((9, 1, 1)), {}, "shape"),
        (np.full(9, np.nan), {}, "NaN"),
        (np.ones(9), {"trans": "X"}, "trans"),
        (np.ones(9), {"threads": 0}, "threads"),
    ],
)
def test_bad_arguments_are_refused(b, options, complaint):
    with pytest.raises(InputError, match=complaint):
        ooc_ilu.spsolve(gallery.poisson(3, 2), b, **options)


@pytest.mark.parametrize("options", [{}, {"ordering": "rcm", "blocks": 3}, {"form": "inverse", "blocks": 3}])
@pytest.mark.parametrize("kind", [*KINDS, "permuted", "saddle point"])
def test_the_determinant_and_the_inertia_are_those_of_numpy(tmp_path, kind, options):
    A = (
        saddle_point(9)
        if kind == "saddle point"
        else near_field(301, kind.replace("permuted", KINDS[0]), diagonal=0.3)[0]
    )
    if kind == "permuted":
        A = near_field(301, "real general")[0][np.random.default_rng(2).permutation(301)]
    P = ooc_ilu.factor(1e3 * A, tmp_path, tau1=0, dtype=float, **options)
    dense = 1e3 * A.toarray()
    np.testing.assert_allclose(ooc_ilu.open(tmp_path).slogdet(), np.linalg.slogdet(dense), rtol=1e-9)
    if np.array_equal(dense, dense.conj().T):
        values = np.linalg.eigvalsh(dense)
        assert P.inertia() == ((values > 0).sum(), (values < 0).sum(), 0)
    else:
        with pytest.raises(InputError, match="Hermitian"):
            P.inertia()


@pytest.mark.parametrize("distance", [-1e-7, 1e-7])
def test_the_inertia_counts_the_eigenvalues_under_a_shift(distance):
    A = gallery.poisson(20, 2)
    shifted = A - (np.linalg.eigvalsh(A.toarray())[0] + distance) * sp.eye_array(400)
    assert ooc_ilu.spilu(shifted, drop_tol=0).inertia().negative == (distance > 0)


def test_a_singular_matrix_has_zeros(tmp_path):
    A = sp.block_diag([gallery.poisson(cells, 2, floating=True) for cells in (5, 7)] + [-sp.eye_array(3)])
    with pytest.warns(RuntimeWarning, match="singular"):
        P = ooc_ilu.factor(A, tmp_path, dtype=float)
    assert P.slogdet() == (0, -np.inf) and P.inertia() == (72, 3, 2)


@pytest.mark.parametrize("options", [{"tau1": 0.01}, {"tau1": 0, "shift": 1e-3}])
def test_an_incomplete_factor_refuses_both(tmp_path, options):
    P = ooc_ilu.factor(gallery.poisson(8), tmp_path, dtype=float, **options)
    for figure in P.slogdet, P.inertia:
        with pytest.raises(InputError, match="needs an exact factor"):
            figure()
