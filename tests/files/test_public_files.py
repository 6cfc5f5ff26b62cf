"""Other people's files, against the figures published with them."""

from pathlib import Path

import numpy as np
import pytest
import scipy.io

from ooc_ilu.errors import InputError
from ooc_ilu.matrix.files import read_coordinates, read_matrix, read_vectors

DATA = Path(__file__).resolve().parents[3] / "shared" / "data" / "matrices"
pytestmark = pytest.mark.skipif(not DATA.is_dir(), reason="../shared/data is absent")


@pytest.mark.parametrize(
    ("name", "n", "nonzeros", "kind", "symmetry", "zero_diagonals"),
    [
        ("qc324.cua", 324, 26730, "c", "symmetric", 0),
        ("young1c.mtx", 841, 4089, "c", "general", 0),
        ("young3c.csa", 841, 3988, "c", "general", 0),
        ("mhd1280b.mtx", 1280, 22778, "c", "hermitian", 0),
        ("mhd1280a.rb", 1280, 47906, "c", "general", 790),
        ("dwg961a.rb", 961, 3405, "c", "symmetric", 256),
        ("cg20.cua", 400, 1920, "c", "symmetric", 0),
        ("helmholtz_2D.mat", 2880, 52016, "c", "symmetric", 0),
        ("bfw62a.petsc", 62, 450, "f", "general", 0),
        ("west0479.rua", 479, 1888, "f", "general", 471),
        ("e05r0500.mtx", 236, 5846, "f", "general", 74),
        ("cavity14.mtx", 2597, 76258, "f", "general", 674),
        ("stokes_taylor_hood.mm", 2990, 44632, "f", "symmetric", 164),
        ("laser.mat", 3002, 9000, "f", "symmetric", 2002),
        ("bp___200.mtx.gz", 822, 3802, "f", "general", 820),
        ("big.rua", 4960, 19848, "f", "general", 0),
        ("bcsstk13.mtx", 2003, 83883, "f", "symmetric", 0),
        ("bcsstk02.rsa", 66, 4356, "f", "symmetric", 0),
        ("plsk1919.mtx", 1919, 9662, "f", "skew", 1919),
        ("add32.mtx", 4960, 19848, "f", "general", 0),
        ("array_complex.mtx", 3, 9, "c", "general", 0),
        ("array_symmetric.mtx", 4, 16, "f", "symmetric", 0),
        ("nh-complex-int32-float64.petsc", 12, 46, "c", "general", 0),
    ],
)
def test_matrix(name, n, nonzeros, kind, symmetry, zero_diagonals):
    A = read_matrix(DATA / name)
    mirrors = {"symmetric": A.T, "hermitian": A.conj().T, "skew": -A.T}
    found = next((key for key, mirror in mirrors.items() if abs(A - mirror).max() < 1e-13 * abs(A).max()), "general")
    assert (A.shape, A.count_nonzero(), A.dtype.kind, found) == ((n, n), nonzeros, kind, symmetry)
    assert np.count_nonzero(A.diagonal() == 0) == zero_diagonals


def test_one_matrix_in_two_formats():
    assert abs(read_matrix(DATA / "big.rua") - read_matrix(DATA / "add32.mtx")).max() < 1e-15


def test_a_file_from_matlab_7_3():
    pytest.importorskip("h5py")
    with pytest.raises(InputError, match="sparse_complex, sparse_eye"):
        read_matrix(DATA / "sparse_v73.mat")
    real, complex_, eye = (read_matrix(DATA / "sparse_v73.mat", f"sparse_{k}") for k in ("random", "complex", "eye"))
    np.testing.assert_array_equal(eye.toarray(), np.eye(20))
    np.testing.assert_array_equal(complex_.toarray(), real.toarray() * (1 + 1j))


def test_right_hand_sides_and_coordinates():
    b = read_vectors(DATA / "cavity14_b.mtx", 2597, 10**8)
    np.testing.assert_array_equal(b, scipy.io.mmread(DATA / "cavity14_b.mtx")[:, 0])
    assert read_vectors(DATA / "big.rua", 4960, 10**8)[-1] == -0.972390876617005020e-20
    assert read_coordinates(DATA / "helmholtz_2D.mat", 2880, 10**8).shape == (2880, 3)
