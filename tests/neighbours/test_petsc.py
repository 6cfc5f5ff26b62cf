"""Against real petsc4py. `make test-petsc` runs these with Debian's complex build."""

import numpy as np
import pytest
from matrices import near_field, random_vectors, relative_error

import ooc_ilu
from ooc_ilu.petsc import Context

PETSc = pytest.importorskip("petsc4py.PETSc", reason="petsc4py is absent; see make test-petsc")
KIND = "complex general" if np.dtype(PETSc.ScalarType).kind == "c" else "real general"


def matrix(M):
    return PETSc.Mat().createAIJ(M.shape, csr=(M.indptr.astype(PETSc.IntType), M.indices.astype(PETSc.IntType), M.data))


def solver(A, context, method="gmres", near=None):
    ksp = PETSc.KSP().create()
    ksp.setType(method)
    ksp.setOperators(A, near or A)
    ksp.setTolerances(rtol=1e-10)
    ksp.getPC().setType("python" if context else "none")
    if context:
        ksp.getPC().setPythonContext(context)
    return ksp


def run(action, b):
    given, found = (PETSc.Vec().createWithArray(values) for values in (b.copy(), np.zeros_like(b)))
    action(given, found)
    return found.array.copy()


@pytest.fixture
def system():
    M, coords = near_field(1500, KIND, diagonal=0.9)
    return M, coords, random_vectors(1500, "complex" in KIND)


@pytest.mark.parametrize("method", ["gmres", "fgmres", "bcgs", "bicg", "tfqmr"])
def test_petscs_solvers_converge_in_fewer_steps(system, tmp_path, method):
    M, coords, b = system
    P = ooc_ilu.factor(M, tmp_path, coords=coords, tau1=0.02, dtype=float)
    ksp, plain = solver(matrix(M), Context(P), method), solver(matrix(M), None, method)
    assert relative_error(M @ run(ksp.solve, b), b) < 1e-8
    run(plain.solve, b)
    assert ksp.getConvergedReason() > 0
    assert ksp.getIterationNumber() < plain.getIterationNumber() / 3


def test_the_transpose_does_not_conjugate(system, tmp_path):
    M, _, b = system
    ksp = solver(matrix(M), Context(tmp_path, tau1=0, dtype=float), "preonly")
    assert relative_error(M @ run(ksp.solve, b), b) < 1e-10
    assert relative_error(M.T @ run(ksp.getPC().applyTranspose, b), b) < 1e-10
    assert relative_error(M.T @ run(ksp.solveTranspose, b), b) < 1e-10


@pytest.mark.parametrize("kind", ["aij", "dense", "baij"])
def test_a_changed_matrix_is_factored_again(system, tmp_path, kind):
    M, _, b = system
    A = matrix(M).convert(kind)
    ksp = solver(A, Context(tmp_path, tau1=0, dtype=float), "preonly")
    run(ksp.solve, b)
    A.shift(3)
    x = run(ksp.solve, b)
    assert relative_error(M @ x + 3 * x, b) < 1e-10


@pytest.mark.parametrize("kind", ["sell", "nest"])
def test_other_types_with_entries(system, tmp_path, kind):
    M, _, b = system
    halves = slice(700), slice(700, None)
    nest = PETSc.Mat().createNest([[matrix(M[rows, columns]) for columns in halves] for rows in halves])
    ksp = solver(
        matrix(M),
        Context(tmp_path, tau1=0, dtype=float),
        "preonly",
        nest if kind == "nest" else matrix(M).convert(kind),
    )
    assert relative_error(M @ run(ksp.solve, b), b) < 1e-10


@pytest.mark.parametrize("kept", [False, True])
def test_from_petscs_options_alone(system, tmp_path, kept):
    M, _, b = system
    ksp, options = solver(matrix(M), None), PETSc.Options(prefix := f"own{kept:d}_")
    ksp.setOptionsPrefix(prefix)
    options["pc_type"], options["pc_python_type"] = "python", "ooc_ilu.petsc.Context"
    if kept:
        options["pc_ooc_ilu_store"], options["pc_ooc_ilu_memory"] = str(tmp_path / "s"), "200MB"
    ksp.setFromOptions()
    assert relative_error(M @ run(ksp.solve, b), b) < 1e-8 and ksp.getIterationNumber() < 20
    assert (tmp_path / "s").exists() == kept


def test_mistakes_are_named(system, tmp_path):
    M, _, _ = system
    P = ooc_ilu.factor(M[:100, :100], tmp_path / "other")
    shell = PETSc.Mat().createPython(M.shape)
    for A, context, error, message in [
        (matrix(M), Context(P), ooc_ilu.InputError, r"\(100, 100\), but PETSc's matrix is \(1500, 1500\)"),
        (matrix(M), Context(tmp_path / "other"), ooc_ilu.StoreError, "another factorization"),
        (shell, Context(tmp_path / "new"), ooc_ilu.InputError, "no entries to factor"),
    ]:
        with pytest.raises(error, match=message):
            context.setUp(solver(A, context).getPC())


def test_view_names_the_store(system, tmp_path):
    ksp = solver(matrix(system[0]), Context(tmp_path / "100%s.zarr"))
    ksp.setUp()
    viewer = PETSc.Viewer().createASCII(str(tmp_path / "view.txt"))
    ksp.view(viewer)
    viewer.destroy()
    assert "100%s.zarr" in (tmp_path / "view.txt").read_text(encoding="utf-8")
