import os

import numpy as np
import pytest
import scipy.io
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays

from ooc_ilu.errors import InputError, MemoryBudgetError
from ooc_ilu.matrix.files import check_writable, read_coordinates, read_vectors, write_vectors

BUDGET = 10**8
SUFFIXES = [".npy", ".mtx", ".mat", ".txt", ".CSV"]


@pytest.mark.parametrize(
    "content",
    [
        "1.5+2i\n-3-0.25i\n0+1i\n",
        "   1.5000 + 2.0000i\n  -3.0000 - 0.2500i\n   0.0000 + 1.0000i\n",
        " (1.5e+00+2.0e+00j)\n (-3.0e+00+-2.5e-01j)\n (0+1j)\n",
        "1.5 + 2.0im\n-3.0 - 0.25im\n0.0 + 1.0im\n",
        "1.5 +2I\n-3 -0.25I\n1I\n",
        "(1.5D0,2.0D0)\n( -3.0, -0.25)\n(0,1)\n",
        "1.5+2i,-3-0.25i,0+1i",
        "Voltages at 3 GHz\n\nRe(V);Im(V)\n1,5;2\n-3;-0,25\n0;1\n",
        "# real imag\n1.5 2\n-3 -.25\n0 1\n",
        "im,re\n2,1.5\n-.25,-3\n1,0\n",
        ",re,im\n0,1.5,2\n1,-3,-.25\n2,0,1\n",
        "%%MatrixMarket matrix array complex general\n3 1\n1.5 2\n-3 -.25\n0 1\n",
        "%%MatrixMarket matrix coordinate complex general\n1 3 3\n1 3 0 1\n1 1 1.5 2\n1 2 -3 -.25\n",
    ],
)
def test_complex_spellings(save, content):
    assert read_vectors(save(content), 3, BUDGET).tolist() == [1.5 + 2j, -3 - 0.25j, 1j]


@pytest.mark.parametrize(
    "content",
    ["1,5\n2\n-3\n", '"1,5"\n"2,0"\n"-3,0"\n', "3\n1.5\n2\n-3\n", "3 1\n1.5\n2\n-3\n", "b\n1.5 2 -3", "1,5;2;-3"],
)
def test_real_spellings(save, content):
    assert read_vectors(save(content, encoding="utf-16"), 3, BUDGET).tolist() == [1.5, 2, -3]


@pytest.mark.parametrize(
    "content",
    [
        "0.5 1 2\n3 4 5\n",
        "0.5 3\n1 4\n2 5\n",
        "2\n0.5 1 2\n3 4 5\n",
        "1 0.5 1 2\n2 3 4 5\n",
        "z,y,x\n2,1,0.5\n5,4,3\n",
        "0,1,2\n0.5,1,2\n3,4,5\n",
        ",0,1,2\n0,0.5,1,2\n1,3,4,5\n",
        'sep=;\n"Node";"X";"Y";"Z"\n1;0,5;1;2\n;;;\n2;3;4;5\n',
    ],
)
def test_coordinate_spellings(save, content):
    points = read_coordinates(save(content), 2, BUDGET)
    assert points.flags.c_contiguous
    assert points.tolist() == [[0.5, 1, 2], [3, 4, 5]]


def test_two_bare_columns_need_the_option(save):
    path = save("1.5 2\n3 4\n5 6\n")
    with pytest.raises(InputError, match="complex_columns"):
        read_vectors(path, 3, BUDGET)
    assert read_vectors(path, 3, BUDGET, complex_columns=True).tolist() == [1.5 + 2j, 3 + 4j, 5 + 6j]
    assert read_vectors(path, 3, BUDGET, complex_columns=False).tolist() == [[1.5, 2], [3, 4], [5, 6]]
    with pytest.raises(InputError, match="do not pair up"):
        read_vectors(save("1\n2\n3\n"), 3, BUDGET, complex_columns=True)


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("1\n2\n", "2 rows.*3 unknowns"),
        ("0\n1\n2\n3\n", "4 rows.*3 unknowns"),
        ("N/A\n2\n3\n", "2 rows.*Line 1.*title"),
        ("nan\n2\n3\n", "line 1.*NaN"),
        ("1\n(2)\n3\n", "line 2.*not a number"),
        ("1\n#N/A\n3\n", "line 2.*not a number"),
        ("1,5\n2,5\n3,5\n", "line 1.*decimal comma, or two"),
        ("1,5\n2,\n3,5\n", "line 1.*decimal comma, or two"),
        ('"1,234.5"\n"2,234.5"\n"3,234.5"\n', "line 1.*thousands"),
        ("1 2\n3\n4 5\n", "line 2.*expected 2"),
        ("re,im\n1.5,\n2,\n3,\n", "names 2 columns"),
        ("abs,phase\n1.5,0\n2,90\n3,0\n", "phases"),
        ("1 .5 .5\n2 .5 .5\n3 .5 .5\n", "may number the rows"),
        ("node b\n2 .5\n1 .5\n3 .5\n", "in order"),
        ("1,a\n2,b\n3,c\n", "column of text"),
        pytest.param("1 " * 10**6, "longer than", id="endless"),
        ("%%MatrixMarket matrix array real general\n2 1\n1\n2\n", r"\(2, 1\).*3 unknowns"),
    ],
)
def test_faults_are_named(save, content, message):
    with pytest.raises(InputError, match=r"b\.txt.*" + message):
        read_vectors(save(content, "b.txt"), 3, BUDGET)


@pytest.mark.parametrize(
    ("array", "message"),
    [
        (np.ones((5, 4)), "4 real columns"),
        (np.ones(5) * 1j, "complex"),
        (np.ones(15), "5 unknowns"),
        (np.array([0, 0, np.inf, 0, 0]), "inf at row 2"),
    ],
)
def test_faulty_coordinates(tmp_path, array, message):
    np.save(tmp_path / "xyz.npy", array)
    with pytest.raises(InputError, match=message):
        read_coordinates(tmp_path / "xyz.npy", 5, BUDGET)


def test_any_table_in_any_dialect_is_read_exactly(save, seeded):
    @seeded
    @given(
        arrays(float, (5, 3), elements=st.floats(allow_nan=False, allow_infinity=False)),
        st.sampled_from([(" ", "."), ("\t", ","), (",", "."), (", ", "."), (";", ","), (";", "."), ("  ", ",")]),
        st.sampled_from(["", "Mesh 7, in m\n", "# x y z\n\n"]),
        st.sampled_from("eEdD"),
        st.sampled_from(["utf-8-sig", "utf-16", "cp1252"]),
    )
    def check(points, signs, title, exponent, encoding):
        lines = [signs[0].join(f"{x:.16e}".replace(".", signs[1]).replace("e", exponent) for x in p) for p in points]
        path = save(title + "\r\n".join(lines), encoding=encoding)
        np.testing.assert_array_equal(read_coordinates(path, 5, BUDGET), points)

    check()


def test_any_text_is_read_or_refused_but_never_crashes(save, seeded):
    @seeded
    @given(st.lists(st.text('012.,;+-eij()"# \t', max_size=7), min_size=2, max_size=4))
    def check(lines):
        path = save("\n".join(lines))
        try:
            assert len(read_vectors(path, 2, BUDGET, complex_columns=False)) == 2
        except InputError as error:
            assert path.name in str(error)

    check()


def test_long_files_take_little_more_than_the_result(save, peak_of):
    n = 200_000
    path = save("0.5 1.5 2.5\n" * n)
    assert peak_of(lambda: read_coordinates(path, n, BUDGET)) < 1.5 * 24 * n
    with pytest.raises(MemoryBudgetError):
        read_coordinates(path, n, 10**6)


def test_a_long_row_and_a_late_complex_number(save):
    for separator in ",\n":
        assert read_vectors(save(f"1.5{separator}" * 40_000 + "2j"), 40_001, BUDGET).tolist() == [1.5] * 40_000 + [2j]


@pytest.mark.parametrize("suffix", SUFFIXES)
@pytest.mark.parametrize("shape", [(1,), (5,), (5, 2), (5, 3), (2, 2)])
@pytest.mark.parametrize("dtype", ["f8", "c8", "c16"])
def test_what_is_written_reads_back_exactly(tmp_path, suffix, shape, dtype):
    x = np.random.default_rng(0).normal(size=shape)
    x = np.asfortranarray(x if dtype == "f8" else x * (1 + 0.3j), dtype)
    write_vectors(path := tmp_path / f"x{suffix}", x)
    np.testing.assert_array_equal(read_vectors(path, len(x), BUDGET), x)
    assert list(tmp_path.iterdir()) == [path]


def test_other_programs_read_what_is_written(tmp_path):
    x = np.array([[1 + 2j, 3], [4, 5j], [6, 7]])
    for suffix, read in [
        (".mtx", scipy.io.mmread),
        (".mat", lambda path: scipy.io.loadmat(path)["x"]),
        (".txt", lambda path: np.loadtxt(path).view(complex)),
    ]:
        write_vectors(tmp_path / f"x{suffix}", x)
        np.testing.assert_array_equal(read(tmp_path / f"x{suffix}"), x)


@pytest.mark.parametrize("step", ["fsync", "replace"])
def test_a_failed_write_keeps_the_old_file(save, monkeypatch, step):
    def fail(*_):
        raise OSError(28, "No space left on device")

    path = save("old", "x.txt")
    monkeypatch.setattr(os, step, fail)
    with pytest.raises(InputError, match="No space left"):
        write_vectors(path, np.ones(3))
    assert (list(path.parent.iterdir()), path.read_text()) == ([path], "old")


def test_a_bad_target_is_refused_beforehand(tmp_path):
    (tmp_path / "folder.npy").mkdir()
    for name, message in [("x.xlsx", r"\.npy"), ("absent/x.npy", "no folder"), ("folder.npy", "is a folder")]:
        with pytest.raises(InputError, match=message):
            check_writable(tmp_path / name)


@pytest.mark.parametrize("separator", [",", ";", "\t", ", "])
@pytest.mark.parametrize(
    ("rows", "where"),
    [
        ([["1.5", "", "3", "4"], ["5", "6", "", "7"]], "line 1.*column 2"),
        ([["x", "y", "z"], ["1.5", "", "3"], ["4", "5", "6"]], "line 2.*column 2"),
        ([["1.5", "2", ""], ["4", "5", "6"]], "line 1.*column 3"),
        ([['"1.5"', '"2"', '"3"'], ['""', '"5"', '"6"']], "line 2.*column 1"),
    ],
)
def test_an_empty_cell_is_refused_where_it_is(save, separator, rows, where):
    with pytest.raises(InputError, match=f"{where} is empty"):
        read_coordinates(save("".join(separator.join(row) + "\n" for row in rows)), 2, BUDGET)


@pytest.mark.parametrize("content", [",1.5,,2,3,\n,4,,5,6,\n", "1.5\t2\t3\n4\t\t5\t\t6\n", "1,5;;2;3\n;;;\n4;;5;6\n"])
def test_empty_columns_and_aligning_tabs_are_passed_over(save, content):
    assert read_coordinates(save(content), 2, BUDGET).tolist() == [[1.5, 2, 3], [4, 5, 6]]
