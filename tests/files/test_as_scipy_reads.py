"""What SciPy's own readers take."""

import bz2
import lzma

import numpy as np
import pytest
import scipy.io

from ooc_ilu import InputError, read_matrix

MARKET = b"%%MatrixMarket matrix coordinate real general\n2 2 2\n1 2 1\n2 1 3\n"


def test_bzip2(tmp_path):
    (path := tmp_path / "a.mtx.bz2").write_bytes(packed := bz2.compress(MARKET))
    np.testing.assert_array_equal(read_matrix(path).toarray(), scipy.io.mmread(path).toarray())
    for spoilt in packed[:-9], packed[:30] + bytes(9) + packed[39:]:
        path.write_bytes(spoilt)
        with pytest.raises(InputError, match="damaged or cut short"):
            read_matrix(path)


def test_another_compression_is_named(tmp_path):
    (tmp_path / "a.mtx").write_bytes(lzma.compress(MARKET))
    with pytest.raises(InputError, match="compressed with xz"):
        read_matrix(tmp_path / "a.mtx")


def test_triplets_under_the_name_coords(tmp_path):
    np.savez(path := tmp_path / "a.npz", format=b"coo", shape=(2, 2), data=[1.0, 3.0], coords=[[0, 1], [1, 0]])
    assert read_matrix(path).toarray().tolist() == [[0, 1], [3, 0]]
