"""The contract of `EntryStream`, for every format."""

import gzip
import io
import json
import os
import subprocess
import sys
import tarfile

import numpy as np
import pytest
import scipy.io
import scipy.sparse as sp
import xxhash

from ooc_ilu.errors import InputError, MemoryBudgetError
from ooc_ilu.matrix.entries import BYTES_PER_ENTRY
from ooc_ilu.matrix.files import open_matrix, read_matrix, read_vectors

BUDGET = 10**9


def market(A, **options):
    text = io.BytesIO()
    scipy.io.mmwrite(text, A, **options)
    return text.getvalue()


def tar(members):
    packed = io.BytesIO()
    with tarfile.open(fileobj=packed, mode="w") as archive:
        for name, content in members.items():
            info = tarfile.TarInfo(name)
            info.size = len(content)
            archive.addfile(info, io.BytesIO(content))
    return gzip.compress(packed.getvalue(), 1)


def petsc(A, integer=">i4"):
    A = sp.csr_array(A)
    integers = np.concatenate([[1211216, *A.shape, A.nnz], np.diff(A.indptr), A.indices])
    return integers.astype(integer).tobytes() + A.data.astype(A.dtype.newbyteorder(">")).tobytes()


def shuffled(A):
    A = A.tocoo()
    order = np.random.default_rng(0).permutation(A.nnz)
    return sp.coo_array((A.data[order], (A.row[order], A.col[order])), shape=A.shape)


WRITERS = {  # how to write it, and whether it is slow
    "mtx": (lambda f, A: f.write(market(A, symmetry="general")), True),
    "mtx symmetric": (lambda f, A: f.write(market(A, symmetry="symmetric")), True),
    "mtx array": (lambda f, A: f.write(market(A.toarray(), symmetry="symmetric")), True),
    "mtx utf-16": (lambda f, A: f.write(market(A).decode().replace("\n", "\r\n").encode("utf-16")), True),
    "mtx decimal commas": (lambda f, A: f.write(market(A).replace(b".", b",")), True),
    "mtx.gz": (lambda f, A: f.write(gzip.compress(market(A), 1)), True),
    "tar.gz": (lambda f, A: f.write(tar({"m/m_b.mtx": market(np.ones((3, 1))), "m/m.mtx": market(A)})), True),
    "csr": (lambda f, A: sp.save_npz(f, A, compressed=False), False),
    "csc deflated": (lambda f, A: sp.save_npz(f, A.tocsc()), True),
    "coo": (lambda f, A: sp.save_npz(f, shuffled(A), compressed=False), False),
    "bsr": (lambda f, A: sp.save_npz(f, A.tobsr((2, 2))), False),
    "npy": (lambda f, A: np.save(f, A.toarray()), False),
    "npz dense": (lambda f, A: np.savez_compressed(f, Z=A.toarray(), b=np.ones(A.shape[0])), True),
    "petsc": (lambda f, A: f.write(petsc(A)), False),
    "mat": (lambda f, A: scipy.io.savemat(f, {"Z": A}), False),
}


def written(tmp_path, kind, A):
    with (path := tmp_path / "matrix").open("wb") as file:
        WRITERS[kind][0](file, A)
    return path


def sample(n, symmetric=True):
    rng = np.random.default_rng(n)
    A = (rng.normal(size=(n, n)) + 1j * rng.normal(size=(n, n))) * (rng.random((n, n)) < 0.3)
    return sp.csr_array(A + A.T if symmetric else A)


def joined(batches):
    return [np.concatenate(arrays).tolist() for arrays in zip(*(batch[:3] for batch in batches), strict=True)]


@pytest.mark.parametrize("kind", WRITERS)
def test_a_stream_gives_the_matrix_in_one_order_from_any_bookmark(tmp_path, kind):
    A = sample(110, symmetric=kind in ("mtx symmetric", "mtx array"))
    path = written(tmp_path, kind, A)
    stream = open_matrix(path, BUDGET)
    batches = list(stream.batches(701))
    assert (read_matrix(path) != A).nnz == 0
    assert (stream.shape, stream.dtype, stream.slow) == (A.shape, A.dtype, WRITERS[kind][1])
    assert stream.expected_entries >= sum(len(batch.rows) for batch in batches)
    for rows, columns, values, _ in batches:
        assert len(rows) == len(columns) == len(values) <= 701
        assert (rows.dtype, columns.dtype, values.dtype) == (np.int32, np.int32, A.dtype)
        assert all(array.flags.c_contiguous for array in (rows, columns, values))
    assert joined(stream.batches(16384)) == joined(batches)
    for done in (0, len(batches) // 2, len(batches) - 2, len(batches) - 1):
        bookmark = json.loads(json.dumps(batches[done].bookmark))
        assert joined(open_matrix(path, BUDGET).batches(333, bookmark)) == joined(batches[done + 1 :])


@pytest.mark.parametrize("kind", WRITERS)
def test_a_pass_keeps_to_the_memory_of_a_batch(tmp_path, peak_of, kind):
    stream = open_matrix(written(tmp_path, kind, sample(460)), BUDGET)
    assert peak_of(lambda: sum(1 for _ in stream.batches(16384))) < BYTES_PER_ENTRY * 16384


def test_the_tersest_text_keeps_to_the_memory_of_a_batch(save, peak_of):
    stream = open_matrix(save("%%MatrixMarket matrix array real symmetric\n500 500\n" + "1\n" * 125250), BUDGET)
    assert peak_of(lambda: sum(1 for _ in stream.batches(16384))) < BYTES_PER_ENTRY * 16384


@pytest.mark.parametrize("kind", WRITERS)
def test_a_file_cut_short_is_refused(tmp_path, kind):
    path = written(tmp_path, kind, sample(20))
    content = path.read_bytes()
    for length in (0, 3, 30, 200, len(content) // 3, len(content) * 4 // 5):
        path.write_bytes(content[:length])
        with pytest.raises(InputError, match="matrix"):
            read_matrix(path)


@pytest.mark.parametrize("kind", ["csr", "csc deflated", "coo", "bsr", "mtx.gz", "tar.gz"])
def test_a_flipped_bit_never_changes_a_checksummed_matrix(tmp_path, kind):
    A, rng = sample(30), np.random.default_rng(1)
    path = written(tmp_path, kind, A)
    content, refused = path.read_bytes(), 0
    for at in rng.integers(len(content), size=100):
        path.write_bytes(content[:at] + bytes([content[at] ^ 1 << rng.integers(8)]) + content[at + 1 :])
        try:
            assert (read_matrix(path) != A).nnz == 0
        except InputError:
            refused += 1
    assert refused > 50


def test_the_crc_of_a_large_stored_array_is_checked(tmp_path):
    path = written(tmp_path, "csr", A := sample(110))
    path.write_bytes(path.read_bytes().replace(A.data[3000].tobytes(), bytes(16)))
    with pytest.raises(InputError, match="CRC"):
        read_matrix(path)


@pytest.mark.parametrize("kind", ["csr", "csc deflated", "coo", "bsr", "npy", "petsc", "mat"])
def test_nan_is_refused_with_its_place(tmp_path, kind):
    A = np.eye(4)
    A[2, 1] = np.nan
    with pytest.raises(InputError, match="nan at row 2, column 1"):
        read_matrix(written(tmp_path, kind, sp.csr_array(A)))


@pytest.mark.parametrize("kind", ["bsr", "mat"])
def test_a_format_that_loads_whole_is_refused_first_and_then_fits(tmp_path, peak_of, kind):
    path = written(tmp_path, kind, sample(460))
    with pytest.raises(MemoryBudgetError, match="save_npz") as refusal:
        open_matrix(path, 10**6)
    assert peak_of(open_matrix, path, 10**6, raises=MemoryBudgetError) < 10**6
    assert peak_of(lambda: open_matrix(path, refusal.value.least)) < refusal.value.least


def test_resuming_does_not_parse_the_start_again(tmp_path):
    path = written(tmp_path, "mtx", sample(110))
    stream = open_matrix(path, BUDGET)
    *_, before, last = stream.batches(1000)
    content, status = path.read_bytes(), path.stat()
    path.write_bytes(b"?" * 50_000 + content[50_000:])
    os.utime(path, ns=(status.st_atime_ns, status.st_mtime_ns))  # or the change would be noticed
    assert joined(stream.batches(1000, before.bookmark)) == joined([last])


def test_the_key_follows_the_bytes_and_the_variable(tmp_path):
    np.savez(path := tmp_path / "two.npz", A=np.eye(2), B=np.eye(2))
    assert open_matrix(path, BUDGET, "A").key() != open_matrix(path, BUDGET, "B").key()
    path = written(tmp_path, "csr", sample(460))
    assert open_matrix(path, BUDGET).key() == xxhash.xxh3_128_hexdigest(path.read_bytes())


@pytest.mark.parametrize("layout", ["csr", "csc", "coo", "dia"])
@pytest.mark.parametrize(("stored", "given"), [("?", "f8"), ("i8", "f8"), ("f4", "f4"), ("c8", "c8")])
def test_value_types_and_empty_rows(tmp_path, layout, stored, given):
    A = np.zeros((40, 30), stored)
    A[[1, 1, 39], [0, 29, 3]] = 1
    sp.save_npz(tmp_path / "a.npz", sp.coo_array(A).asformat(layout))
    B = read_matrix(tmp_path / "a.npz")
    assert B.dtype == given
    np.testing.assert_array_equal(B.toarray(), A)


def test_a_big_endian_array_in_fortran_order(tmp_path):
    np.save(tmp_path / "a.npy", A := np.asfortranarray(np.arange(6).reshape(2, 3), ">f8"))
    np.testing.assert_array_equal(read_matrix(tmp_path / "a.npy").toarray(), A)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"indices": [0, 2**32]}, "row 1, column 4294967296"),
        ({"indices": [-1, 1]}, "column -1"),
        ({"indices": [0.0, 1.0]}, "integers"),
        ({"indptr": [0, 2, 1]}, "rise from 0"),
        ({"indptr": [0, 1, 3]}, "states 3 entries but has 2"),
        ({"shape": [2, 10**12]}, "cannot be"),
        ({"format": None}, "CSR or CSC"),
        ({"format": "lil"}, "unknown format"),
        ({"data": None}, "lacks"),
        ({"data": ["a", "b"]}, "not numbers"),
        ({"data": np.array([1, 2], object)}, "pickled"),
    ],
)
def test_faulty_npz(tmp_path, change, message):
    arrays = {"format": "csr", "shape": [2, 2], "indptr": [0, 1, 2], "indices": [0, 1], "data": [1.0, 2.0]} | change
    np.savez(tmp_path / "a.npz", **{name: array for name, array in arrays.items() if array is not None})
    with pytest.raises(InputError, match=message):
        read_matrix(tmp_path / "a.npz")


@pytest.mark.skipif(sys.platform == "win32", reason="needs sparse files")
def test_offsets_hold_beyond_32_bits(tmp_path):
    n = 70_000
    with (path := tmp_path / "a.npy").open("wb") as file:
        np.lib.format.write_array_header_1_0(file, {"descr": "|i1", "fortran_order": False, "shape": (n, n)})
        file.seek(n * n - 2, io.SEEK_CUR)
        file.write(b"\7\0")
    (batch,) = open_matrix(path, BUDGET).batches(100, n * n - 50)
    path.unlink()
    assert joined([batch]) == [[n - 1], [n - 2], [7.0]]


@pytest.mark.parametrize("integer", [">i4", ">i8"])
@pytest.mark.parametrize("scalar", ["float32", "float64", "complex64", "complex128"])
@pytest.mark.parametrize("with_vector", [False, True])
def test_petsc_widths_are_inferred(save, integer, scalar, with_vector):
    A = np.array([[1.5, 0, 2], [0, 3, 4]], scalar)
    vector = np.array([1211214, 2], integer).tobytes() + np.zeros(2, scalar).tobytes()
    B = read_matrix(save(petsc(A, integer) + vector * with_vector), scalar if scalar == "complex64" else None)
    assert B.dtype == scalar
    np.testing.assert_array_equal(B.toarray(), A)


def test_petsc_dense_and_absurd(save):
    values = np.arange(6.0).astype(">f8").tobytes()
    A = read_matrix(save(np.array([1211216, 2, 3, -1], ">i4").tobytes() + values))
    assert A.toarray().tolist() == [[0, 1, 2], [3, 4, 5]]
    with pytest.raises(InputError, match="states 2000000000 entries"):
        read_matrix(save(np.array([1211216, 2 * 10**9, 3, 2 * 10**9], ">i4").tobytes() + values))


def test_the_members_of_an_archive(save):
    path = save(tar({"m/m.mtx": market(np.eye(2)), "m/m_b.mtx": market(np.array([[3.0], [4.0]]))}))
    assert read_vectors(path, 2, BUDGET).tolist() == [3, 4]
    assert read_matrix(path, "m_b").shape == (2, 1)
    with pytest.raises(InputError, match=r"more than one.*a\.mtx, b\.mtx"):
        read_matrix(save(tar({"a.mtx": market(np.eye(2)), "b.mtx": market(np.eye(2))})))


def test_what_is_no_matrix_file(tmp_path, save):
    for path, message in [
        (tmp_path / "absent.mtx", "does not exist"),
        (tmp_path, "not a regular file"),
        (save(bytes(range(256)), "noise"), "no known format"),
        (save(gzip.compress(petsc(np.eye(2))), "packed"), "Unpack"),
    ]:
        with pytest.raises(InputError, match=message):
            read_matrix(path)


def test_streaming_imports_no_heavy_reader(tmp_path):
    script = (
        "import sys; from ooc_ilu.matrix.files import open_matrix; list(open_matrix(sys.argv[1], 10**6).batches(9));"
        "sys.exit(bool({'scipy.io', 'h5py'} & set(sys.modules)))"
    )
    subprocess.run([sys.executable, "-c", script, written(tmp_path, "mtx", sample(4))], check=True)
