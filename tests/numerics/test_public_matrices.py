"""Matrices from the public collections, with default options."""

import pytest
from matrices import public_file, random_vectors, relative_error

import ooc_ilu

pytestmark = pytest.mark.usefixtures("one_core")
REGULAR = """add32.mtx array_complex.mtx array_symmetric.mtx bcsstk02.rsa bcsstk13.mtx bfw62a.petsc big.rua
bp___200.mtx.gz cavity14.mtx cg20.cua e05r0500.mtx helmholtz_2D.mat mhd1280a.rb mhd1280b.mtx
nh-complex-int32-float64.petsc qc324.cua stokes_taylor_hood.mm west0479.rua young1c.mtx young3c.csa"""


def assert_solves(A, P):
    b = A @ random_vectors(A.shape[0], A.dtype.kind == "c")
    result = ooc_ilu.solve(A, b, M=P, rtol=1e-8, maxiter=100)
    assert result.converged
    assert relative_error(A @ result.x, b) <= 1e-8


@pytest.mark.parametrize("name", REGULAR.split())
def test_regular_matrices_are_solved(factor, name):
    A = ooc_ilu.read_matrix(public_file(name))
    assert_solves(A, factor(A))


@pytest.mark.parametrize("name", ["dwg961a.rb", "laser.mat", "plsk1919.mtx"])
def test_singular_matrices_are_refused(factor, name):
    """That of plsk1919 is not in its pattern, so only its exact factor is."""
    with pytest.raises(ooc_ilu.BreakdownError, match=r"singular.*row \d+"):
        factor(public_file(name), tau1=0 if name == "plsk1919.mtx" else None)


def test_a_singular_skew_matrix_is_solved_in_its_range(factor):
    with pytest.warns(RuntimeWarning, match="singular"):
        P = factor(A := ooc_ilu.read_matrix(public_file("plsk1919.mtx")))
    assert_solves(A, P)


@pytest.mark.parametrize(("name", "tau"), [("young1c.mtx", 1e-2), ("helmholtz_2D.mat", 1e-2), ("bcsstk13.mtx", 1e-4)])
def test_inverse_form_with_dropping_and_no_coordinates(factor, name, tau):
    A = ooc_ilu.read_matrix(public_file(name))
    P = factor(A, form="inverse", blocks=6, tau1=tau)
    assert (P.info.form, P.info.levels) == ("inverse", 6)
    assert_solves(A, P)
