import gzip
import io

import numpy as np
import pytest
import scipy.io
import scipy.sparse as sp
from hypothesis import given
from hypothesis import strategies as st

from ooc_ilu.errors import InputError
from ooc_ilu.matrix.files import read_matrix, text

BANNER = "%%MatrixMarket matrix coordinate real general\n"
SYMMETRIC = BANNER.replace("general", "symmetric")
CLEAN = BANNER + "% d'été\n2 3 3\n1 2 1.5\n2 1 -2.25e-03\n2 3 4\n"
DENSE = [[0, 1.5, 0], [-2.25e-3, 0, 4]]


def body(old, new):
    return BANNER + CLEAN.removeprefix(BANNER).replace(old, new)


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-be", "utf-32", "cp1252"])
@pytest.mark.parametrize("end", ["\n", "\r\n", "\r", "\r\r\n", " \n\n"])
def test_encodings_and_line_ends(save, encoding, end):
    assert read_matrix(save(CLEAN.replace("\n", end), encoding=encoding)).toarray().tolist() == DENSE


@pytest.mark.parametrize(
    "content",
    [
        CLEAN.upper(),
        CLEAN.rstrip(),
        CLEAN[1:],
        "My matrix\n" + CLEAN,
        CLEAN.removeprefix(BANNER),
        CLEAN + "% the end\n\x1a",
        CLEAN.replace(" ", "\t"),
        CLEAN.replace(" ", ",").replace("\n", ",,\n"),
        body(" ", ", "),
        body(" ", ";").replace(".", ","),
        body(".", ","),
        body("e-03", "D-03"),
        body("e-03", "-003"),
        body("-", "\u2212"),
        body("1 2 1.5", "1.0 2.0e0 +1.5 % checked"),
        BANNER + '2,3,3\n1,2,"1,5"\n2,1,"-0,00225"\n2,3,4\n',
        BANNER + "2 3 5\n1 2 1\n2 1 -2.25e-03\n2 3 4\n1 2 .5\n1 1 0\n",
    ],
)
def test_spellings(save, content):
    assert read_matrix(save(content)).toarray().tolist() == DENSE


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (body("2 3 3", "2 3 4"), "states 4 entries, but the file holds 3"),
        (body("2 3 3", "2 3 2"), "states 2 entries, but the file holds 3"),
        (body("2 3 3", "2 3 999999999999"), "states 999999999999 entries, but the file holds 3"),
        (body("2 3 3", "2000000000 2000000000 3"), "cannot be"),
        (body("2 3 3", "2 -3 3"), "line 3.*rows, columns and entries"),
        (body("1.5", "NaN"), "line 4.*NaN"),
        (body("1.5", "1e999"), "line 4.*infinity"),
        (body("1.5", "1.5 2"), "line 4.*expected 3 numbers but found 4"),
        (body("1.5", "1.5%"), "line 4.*not a number"),
        (body("1.5", "1.5+2i"), "line 4.*complex"),
        (body("1.5", "1,5"), "line 4.*points and commas"),
        (body("2 3 4", "\n% c\n2 0 4"), "line 8.*from 1"),
        (body("2 3 4", "3 3 4"), "line 6.*2 x 3"),
        (body("2 3 4", "1.5 3 4"), "line 6.*whole"),
        (BANNER + "1 1 1\n1 1 1,234\n", "line 3.*decimals or thousands"),
        (CLEAN.replace("real", "quaternion"), "line 1.*banner"),
        (CLEAN.replace("general", "symmetric"), "2 x 3 matrix cannot be symmetric"),
        (SYMMETRIC + "2 2 2\n2 1 1\n1 2 1\n", "line 4.*both triangles"),
        (SYMMETRIC.replace("sym", "skew-sym") + "2 2 1\n1 1 1\n", "line 3.*diagonal"),
        ("2 2 2\n1 1 1\n2 1 1\n", "symmetric or triangular"),
        ("1 1\n2 3\n", "no known matrix format"),
    ],
)
def test_faults_are_named(save, content, message):
    with pytest.raises(InputError, match=r"matrix\.mtx.*" + message):
        read_matrix(save(content))


def test_a_fault_far_into_a_file_has_its_line(save):
    with pytest.raises(InputError, match="line 30003 "):
        read_matrix(save(BANNER + "1 1 30001\r\n" + "1 1 1\r\n" * 30000 + "1 1 x\r\n"))


def test_an_endless_line_or_header_is_refused_in_little_memory(save, peak_of):
    for start, filler, message in [("", b"1", "longer"), (CLEAN, b" ", "longer"), (BANNER, b"%\n", "no known")]:
        path = save(gzip.compress(start.encode() + filler * 10**7, 1))
        assert peak_of(read_matrix, path, raises=InputError, match=message) < 8 * 10**6


def test_one_upper_triangle_is_mirrored_too(save):
    assert read_matrix(save(SYMMETRIC + "2 2 1\n1 2 5\n")).toarray().tolist() == [[0, 5], [5, 0]]


def test_every_kind_agrees_with_scipy_wherever_pieces_end(save, seeded, monkeypatch):
    @seeded
    @given(
        st.integers(2, 9),
        st.sampled_from(["real", "complex", "integer", "pattern"]),
        st.sampled_from(["general", "symmetric", "hermitian", "skew-symmetric"]),
        st.booleans(),
        st.sampled_from(["utf-8", "utf-16"]),
        st.integers(1, 200),
    )
    def check(n, field, symmetry, dense, encoding, piece_bytes):
        monkeypatch.setattr(text, "PIECE_BYTES", piece_bytes)
        rng = np.random.default_rng(piece_bytes)
        A = rng.integers(-2, 3, (n, n)) * {"real": np.pi, "complex": 0.1 + 0.7j}.get(field, 1)
        A = {"general": A[:, 1:], "symmetric": A + A.T, "hermitian": A + A.conj().T}.get(symmetry, A - A.T)
        file = io.BytesIO()
        scipy.io.mmwrite(file, A if dense and field != "pattern" else sp.coo_array(A), field=field, symmetry=symmetry)
        expected = sp.coo_array(scipy.io.mmread(io.BytesIO(file.getvalue())))
        path = save(file.getvalue().decode().replace("\n", "\r\n"), encoding=encoding)
        np.testing.assert_array_equal(read_matrix(path).toarray(), expected.toarray())

    check()


def test_any_typing_slip_is_read_as_python_reads_it_or_refused(save, seeded):
    @seeded
    @given(st.text("0123456789.e+-x ", max_size=6))
    def check(word):
        try:
            expected = float(word)
        except ValueError:
            expected = np.nan
        path = save(f"{BANNER}1 1 1\n1 1 {word}\n")
        if np.isfinite(expected):
            assert read_matrix(path)[0, 0] == expected
        else:
            with pytest.raises(InputError):
                read_matrix(path)

    check()
