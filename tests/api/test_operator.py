"""The preconditioner as its callers use it."""

import multiprocessing
import operator
import pickle
import subprocess
import sys
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor

import numpy as np
import pytest
import scipy.sparse.linalg as spla
from matrices import KINDS, contents, laplacian, near_field, random_vectors, relative_error

import ooc_ilu

N = 200


@pytest.fixture(scope="module", params=["real general", "complex general", "complex hermitian"])
def system(request, tmp_path_factory):
    M, coords = near_field(N, request.param)
    return M, ooc_ilu.factor(M, tmp_path_factory.mktemp("store"), coords=coords, blocks=3)


def read_only(array):
    array.flags.writeable = False
    return array


RIGHT_HAND_SIDES = {
    "complex": lambda B: B[:, 0].copy(),
    "column": lambda B: B[:, 0],
    "one column": lambda B: B[:, 3:4],
    "transposed row": lambda B: B[:, 0].copy()[None].T,
    "strided": lambda B: B[::-1, ::2],
    "real part": lambda B: B.real,
    "fortran": np.asfortranarray,
    "read-only": read_only,
    "broadcast": lambda B: np.broadcast_to(B[0, 0], B.shape),
    "list": lambda B: B.tolist(),
    "boolean": lambda B: B.real > 0,
    **{f"type {t}": lambda B, t=t: (9 * B.real).astype(t) for t in ("b", "l", "e", "f", "g", "F", "G", ">f8")},
}


@pytest.mark.parametrize("name", RIGHT_HAND_SIDES)
def test_any_right_hand_side(system, name):
    (M, P), B = system, RIGHT_HAND_SIDES[name](random_vectors((N, 19)))
    before = np.array(B)
    X = P.solve(B)
    assert X.shape == before.shape
    assert relative_error(M @ X, before.astype(complex)) < 1e-5
    assert np.iscomplexobj(X) == (np.iscomplexobj(M) or np.iscomplexobj(B))
    assert np.array_equal(B, before)


def test_zero_and_no_right_hand_sides(system):
    assert not (system[1] @ np.zeros(N)).any()
    assert system[1].solve(np.zeros((N, 0))).shape == (N, 0)


@pytest.mark.filterwarnings("error")
def test_columns_far_outside_single_precision(system):
    P, b, sizes = system[1], random_vectors(N), np.array([1e-305, 1e-60, 1, 1e60, 1e305])
    for x, size in zip((P @ np.outer(b, sizes)).T, sizes, strict=True):
        assert relative_error(x / size, P @ b) < 1e-5


@pytest.mark.parametrize("value", [np.nan, np.inf])
def test_a_column_that_is_not_finite_spoils_no_other(system, value):
    P, B = system[1], random_vectors((N, 3))
    expected = P @ B
    B[5, 1] = value
    X = P @ B
    assert not np.isfinite(X[:, 1]).all()
    assert np.array_equal(X[:, ::2], expected[:, ::2])


def test_scipys_names_have_their_meanings(system):
    (M, P), B = system, random_vectors((N, 2))
    assert (P.shape, P.dtype) == (M.shape, M.dtype)
    for found, A in [(P.matmat(B), M), (P.T @ B, M.T), (P.H @ B, M.conj().T), (P.rmatmat(B), M.conj().T)]:
        assert relative_error(A @ found, B) < 1e-5
    assert relative_error(M.conj().T @ P.rmatvec(B[:, 0]), B[:, 0]) < 1e-5


def test_a_pickle_names_the_store(tmp_path):
    P, b = ooc_ilu.factor(laplacian(20), tmp_path), np.ones(400)
    pickled = pickle.dumps(P)
    assert len(pickled) < 1000
    assert np.array_equal(pickle.loads(pickled) @ b, P @ b)
    ooc_ilu.factor(2 * laplacian(20), tmp_path, overwrite=True)
    with pytest.raises(ooc_ilu.StoreError, match="another factorization"):
        pickle.loads(pickled)


def test_several_threads(system):
    P, vectors = system[1], [random_vectors((N, k), seed=k) for k in range(1, 41)]
    with ThreadPoolExecutor(6) as pool:
        for found, B in zip(pool.map(P.solve, vectors), vectors, strict=True):
            assert np.array_equal(found, P @ B)


@pytest.mark.parametrize("method", sorted({"fork", "spawn"} & set(multiprocessing.get_all_start_methods())))
def test_a_child_process(tmp_path, method):
    P, B = ooc_ilu.factor(laplacian(10), tmp_path), random_vectors((100, 40))
    expected = P @ B
    with ProcessPoolExecutor(1, multiprocessing.get_context(method)) as pool:
        assert np.array_equal(pool.submit(operator.matmul, P, B).result(60), expected)


@pytest.mark.parametrize(
    "name", ["bicg", "bicgstab", "cg", "cgs", "gcrotmk", "gmres", "lgmres", "minres", "qmr", "tfqmr"]
)
def test_scipys_solvers(tmp_path, name):
    A, b = laplacian(20), random_vectors(400, False)
    P = ooc_ilu.factor(A, tmp_path, tau1=0.003, blocks=3, dtype=float)

    def solve(M):
        given = {"M1": M, "M2": spla.aslinearoperator(np.eye(400))} if name == "qmr" else {"M": M}
        return getattr(spla, name)(A, b, rtol=1e-6, maxiter=10, **given)

    x, code = solve(P)
    assert code == 0
    assert relative_error(x, solve(spla.aslinearoperator(P @ np.eye(400)))[0]) < 1e-9
    if name != "tfqmr":  # SciPy's stops far from the solution with any inexact preconditioner, spilu included
        assert relative_error(A @ x, b) < 1e-4


@pytest.mark.parametrize("form", ["inverse", "schur"])
@pytest.mark.parametrize("kind", KINDS)
def test_a_single_precision_factor_reaches_twelve_digits(tmp_path, kind, form):
    (M, coords), b = near_field(400, kind), random_vectors(400)
    P = ooc_ilu.factor(M, tmp_path, coords=coords, form=form, blocks=3, tau1=0.02)
    assert P.info.dtype in ("float32", "complex64")
    result = ooc_ilu.solve(M, b, M=P, rtol=1e-12, maxiter=12)
    assert result.converged
    assert relative_error(M @ result.x, b) <= 1e-12


@pytest.mark.parametrize("options", [{}, {"tau1": 0.02, "form": "inverse", "blocks": 5}, {"dtype": "complex128"}])
def test_plan_foretells_the_factor(tmp_path, monkeypatch, options):
    monkeypatch.setattr("tempfile.tempdir", str(tmp_path))
    M, coords = near_field(1500)
    plan = ooc_ilu.plan(M, coords=coords, memory="200MB", **options)
    assert not contents(tmp_path)
    info = ooc_ilu.factor(M, tmp_path, coords=coords, memory="200MB", **options).info
    for name in ("n", "matrix_entries", "symmetry", "ordering", "form", "tau1", "tau2", "dtype", "levels"):
        assert getattr(plan, name) == getattr(info, name)
    assert plan.disk_bytes == pytest.approx(info.disk_bytes, rel=0.1)
    assert max(plan.least_memory, plan.peak_memory) <= plan.memory == 200_000_000
    assert "1,500 unknowns" in repr(plan)


def test_the_engine_is_silent_and_needs_no_numba(tmp_path):
    script = """
import sys, numpy as np, scipy.sparse as sp, ooc_ilu
M = sp.diags_array([1.0, 3.0, 1.0], offsets=[-1, 0, 1], shape=(300, 300))
ooc_ilu.plan(M)
assert ooc_ilu.solve(M, np.ones(300), M=ooc_ilu.factor(M, sys.argv[1], blocks=3)).converged
assert "numba" not in sys.modules
"""
    done = subprocess.run([sys.executable, "-c", script, tmp_path], capture_output=True, text=True)
    assert (done.returncode, done.stdout, done.stderr) == (0, "", "")
