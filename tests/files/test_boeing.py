import numpy as np
import pytest
import scipy.io
import scipy.sparse as sp
from hypothesis import given
from hypothesis import strategies as st

from ooc_ilu.errors import InputError, MemoryBudgetError
from ooc_ilu.matrix.files import open_matrix, read_matrix, read_vectors

A = np.array([[1.5, 0], [-2, 4]])


def cards(numbers, fields, spec):
    words = [format(number, spec) for number in numbers]
    return "".join("".join(words[at : at + fields]) + "\n" for at in range(0, len(words), fields))


def boeing(kind, A, rhs=None, fields=3, width=25):
    """With a width of 23, negative values touch their neighbours. Indices below 10 always touch."""
    A, spec = sp.csc_array(A), f"{width}.16E"
    digits = len(str(A.shape[0]))
    head = f"Title\n{1:14}{1:14}{1:14}{1:14}\n{kind:14}{A.shape[0]:14}{A.shape[1]:14}{A.nnz:14}{0:14}\n"
    head += f"({fields}I7) ({fields}I{digits}) (1P,{fields}D{width}.16) ({fields}E{width}.16)\n"
    body = cards(A.indptr + 1, fields, "7") + cards(A.indices + 1, fields, str(digits))
    body += "" if kind[0] == "P" else cards(A.data.view(float), fields, spec).replace("E", "D")
    if sp.issparse(rhs):
        head += f"M{rhs.shape[1]:27}{rhs.nnz:14}\n"
        body += cards(rhs.indptr + 1, fields, "7") + cards(rhs.indices + 1, fields, str(digits))
        body += cards(rhs.data.view(float), fields, spec)
    elif rhs is not None:
        head += f"F{rhs.shape[1]:27}{0:14}\n"
        body += cards(rhs.ravel("F").view(float), fields, spec)
    return head + body


def test_every_type_and_layout_round_trips(save, seeded):
    @seeded
    @given(
        st.sampled_from(["RUA", "RSA", "RZA", "CUA", "CSA", "CHA", "PSA", "rra"]),
        st.integers(3, 12),
        st.integers(1, 7),
        st.sampled_from([23, 26]),
        st.sampled_from([np.asarray, sp.csc_array]),
        st.sampled_from(["\n", "\r\n", "  \n\n"]),
    )
    def check(kind, n, fields, width, rhs_form, end):
        rng = np.random.default_rng([n, fields])
        M, rhs = (rng.normal(size=(n, k)) * (rng.random((n, k)) < 0.5) for k in (n, 2))
        M, rhs = (M * (1 - 2j), rhs * 1j) if kind[0] == "C" else (M, rhs)
        M = {"S": M + M.T, "H": M + M.conj().T, "Z": M - M.T, "r": M[:, 1:]}.get(kind[1], M)
        content = boeing(kind, np.tril(M) if kind[1] in "SHZ" else M, rhs_form(rhs), fields, width)
        path = save(content.replace("\n", end))
        np.testing.assert_array_equal(read_matrix(path).toarray(), M != 0 if kind[0] == "P" else M)
        np.testing.assert_array_equal(read_vectors(path, n, 10**8), rhs)

    check()


def test_a_garbled_file_is_read_or_refused_but_never_crashes(save, seeded):
    content = boeing("CSA", A * 1j, np.ones((2, 1), complex), width=23)

    @seeded
    @given(st.integers(0, len(content)), st.integers(0, 5), st.text("0129-.() \nxP", max_size=4))
    def check(at, removed, inserted):
        path = save(content[:at] + inserted + content[at + removed :])
        for read in (lambda: read_matrix(path).data, lambda: read_vectors(path, 2, 10**8)):
            try:
                assert np.isfinite(read()).all()
            except InputError as error:
                assert path.name in str(error)

    check()


def test_what_scipy_writes(tmp_path):
    M = sp.csc_array(np.random.default_rng(0).normal(size=(40, 40)))
    scipy.io.hb_write(tmp_path / "a.rua", M)
    np.testing.assert_allclose(read_matrix(tmp_path / "a.rua").toarray(), M.toarray(), rtol=1e-15)


def test_a_symmetric_type_with_both_triangles_is_read_as_stored(save, caplog):
    assert read_matrix(save(boeing("RSA", [[1.0, 2], [3, 4]]))).toarray().tolist() == [[1, 2], [3, 4]]
    assert "both triangles" in caplog.text


def test_an_exponent_without_its_letter(save):
    assert read_matrix(save(boeing("RUA", A).replace("D+00", "-100", 1)))[0, 0] == 1.5e-100


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("RUA", "RUE", "Assemble"),
        ("3D25.16", "3Q25.16", "line 4.*format"),
        ("   4.0000000000000000D+00\n", "", "line 7.*states 3 values, but they end after 2"),
        ("4.0000000000000000D+00", "NaN".rjust(22), "line 7.*NaN"),
        ("4.0000000000000000D+00", "4".rjust(22), "line 7.*scale"),
        ("\n122", "\n132", "column 1 has an entry in row 3"),
        ("             3", "             2", "states 2 entries, but its columns hold 3"),
        ("             3", " 9999999999999", "states 9999999999999 entries"),
    ],
)
def test_faults_are_named(save, old, new, message):
    with pytest.raises(InputError, match=message):
        read_matrix(save(boeing("RUA", A).replace(old, new)))


def test_a_missing_right_hand_side(save):
    with pytest.raises(InputError, match="no right-hand side"):
        read_vectors(save(boeing("RUA", A)), 2, 10**8)


@pytest.mark.parametrize("kind", ["CUA", "CSA"])
def test_the_stated_budget_is_enough(save, peak_of, kind):
    path = save(boeing(kind, np.tril(np.full((200, 200), 1j))))
    with pytest.raises(MemoryBudgetError, match="save_npz") as refusal:
        open_matrix(path, 10**5)
    assert peak_of(lambda: open_matrix(path, refusal.value.least)) < refusal.value.least
