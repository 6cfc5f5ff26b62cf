"""The planner's kernels and orderings, against slow and obvious references."""

import os
import subprocess
import sys
from itertools import pairwise
from pathlib import Path

import numpy as np
import pytest
import scipy.sparse as sp
from matrices import KINDS, laplacian, near_field, random_vectors, saddle_point
from scipy.optimize import linear_sum_assignment
from scipy.sparse.csgraph import maximum_bipartite_matching

from ooc_ilu.kernels import matching, scan
from ooc_ilu.kernels.bisect import ByCoordinates, ByGraph
from ooc_ilu.kernels.pivot import invert


def assign(cost):
    rows, columns = np.nonzero(np.isfinite(cost))
    starts = np.searchsorted(rows, np.arange(len(cost) + 1))
    return matching.assign(starts, columns.astype(np.int32), cost[rows, columns])


@pytest.mark.parametrize("ties", [False, True])
def test_matching_is_optimal_and_its_duals_prove_it(ties):
    rng = np.random.default_rng(0)
    for n in range(1, 80):
        present = rng.random((n, n)) < 4 / n
        present[np.arange(n), rng.permutation(n)] = True
        cost = np.where(present, rng.integers(-2, 3, (n, n)) if ties else rng.normal(size=(n, n)), np.inf)
        column_of, u, v = assign(cost)
        assert sorted(column_of) == list(range(n))
        assert cost[np.arange(n), column_of].sum() == pytest.approx(cost[linear_sum_assignment(cost)].sum())
        slack = cost - u[:, None] - v
        assert slack.min() > -1e-12
        assert abs(slack[np.arange(n), column_of]).max() < 1e-12


def test_matching_is_largest_where_none_is_perfect():
    rng = np.random.default_rng(0)
    for n in range(2, 80):
        present = rng.random((n, n)) < 1.8 / n
        column_of, _, _ = assign(np.where(present, rng.normal(size=(n, n)), np.inf))
        matched = np.flatnonzero(column_of >= 0)
        assert present[matched, column_of[matched]].all()
        assert len(set(column_of[matched])) == (maximum_bipartite_matching(sp.csr_array(present)) >= 0).sum()
        assert len(set(column_of[matched])) == len(matched)


def test_cycles_are_cut_into_pairs():
    partner = matching.pair_up(np.array([0, 2, 1, 4, 5, 3, 7, 8, 9, 6, -1], np.int32))
    assert partner.tolist() == [0, 2, 1, 4, 3, 5, 7, 6, 9, 8, 10]


@pytest.mark.parametrize("dtype", "fdFD")
def test_sort_by_key(dtype):
    rng = np.random.default_rng(0)
    lines, indices, key = (rng.integers(0, 30, size, np.int32) for size in (500, 500, 30))
    values = random_vectors(500, dtype in "FD").astype(dtype)
    starts, *found = scan.sort_by_key(lines, indices, values, key, 5, 20)
    order = [k for k in np.argsort(key[lines], kind="stable") if 5 <= key[lines[k]] < 25]
    for array, given in zip(found, (lines, indices, values), strict=True):
        assert np.array_equal(array, given[order])
    assert np.array_equal(starts, np.searchsorted(key[lines[order]], np.arange(5, 26)))


@pytest.mark.parametrize("kind", KINDS)
def test_tally_in_any_order_and_batches(kind):
    M = near_field(60, kind)[0].tocoo()
    A, probe, digests = M.toarray(), random_vectors(60, False), set()
    off = A - np.diag(A.diagonal())
    size = abs(off.real) + abs(off.imag)
    expected = {
        "diagonal_re": A.diagonal().real,
        "diagonal_im": A.diagonal().imag,
        "skew_re": (off - off.T).real @ probe,
        "skew_im": (off - off.T).imag @ probe,
        "mirror_im": (off + off.T).imag @ probe,
        "weight": size.sum(axis=0) + size.sum(axis=1),
        "row_count": (A != 0).sum(axis=1),
        "column_count": (A != 0).sum(axis=0),
    }
    for batches in ([np.arange(M.nnz)], np.array_split(np.random.default_rng(0).permutation(M.nnz), 7)):
        tallies = np.zeros(60, scan.TALLY)
        tallies["probe"] = probe
        rows, columns = M.row.astype(np.int32), M.col.astype(np.int32)
        assert all(scan.tally(rows[k], columns[k], M.data[k], tallies) == -1 for k in batches)
        digests.add(sum(scan.digest(rows[k], columns[k], M.data[k]) for k in batches) % 2**64)
        for name, values in expected.items():
            np.testing.assert_allclose(tallies[name], values, atol=1e-13, err_msg=name)
    assert len(digests) == 1


@pytest.mark.parametrize("kind", KINDS)
def test_pivot_inverse(kind):
    A, symmetry = near_field(40, kind, diagonal=0.1)[0].toarray(), kind.split()[1]
    inverse, size = invert(A, symmetry)
    np.testing.assert_allclose(inverse, np.linalg.inv(A), atol=1e-9)
    assert size == pytest.approx(np.linalg.norm(inverse, axis=1).max())
    assert invert(np.ones_like(A), symmetry)[1] == np.inf


def test_split_by_coordinates_cuts_the_longest_extent():
    rng = np.random.default_rng(0)
    coords = rng.integers(0, [3, 20, 3], (200, 3)).astype(float)
    for cut in (1, 17, 60, 119):
        members = rng.permutation(200)[:120].astype(np.int32)
        expected = sorted(members, key=lambda i: (coords[i, 1], i))
        ByCoordinates(coords).split(members, cut)
        assert (set(members[:cut]), set(members[cut:])) == (set(expected[:cut]), set(expected[cut:]))


def test_split_by_graph_cuts_paths_once():
    rng = np.random.default_rng(0)
    order = rng.permutation(90)
    graph = sp.block_diag([laplacian(50, 1), laplacian(40, 1)], format="csr")[order][:, order]
    splitter = ByGraph(graph.indptr.astype(np.int64), graph.indices.astype(np.int32))
    for cut in range(1, 90):
        members = rng.permutation(90).astype(np.int32)
        splitter.split(members, cut)
        assert sorted(members) == list(range(90))
        assert graph[members[:cut]][:, members[cut:]].nnz <= 1


@pytest.mark.parametrize("with_coords", [False, True])
def test_levels_are_compact(factor, stored, with_coords):
    M, coords = near_field(2000, neighbours=20)
    store = stored(factor(M, coords=coords if with_coords else None, ordering="geometric", blocks=16, tau1=0.05))
    levels = [coords[store.plan["column_order"][start:stop]] for start, stop in pairwise(store.bounds)]
    assert {len(points) for points in levels} == {125}
    square = 2 * 0.25**2 / 12  # the variance in a sixteenth of the unit square; random levels have 16 times that
    assert np.mean([points.var(axis=0).sum() for points in levels]) < (1.1 if with_coords else 1.8) * square


@pytest.mark.parametrize("case", ["coordinates", "graph", "one-way", "permuted rows", "saddle point"])
@pytest.mark.parametrize("options", [{"ordering": "dissection"}, {"blocks": 4}], ids=["by planes", "multilevel"])
def test_subtrees_of_a_dissection_are_independent(factor, stored, case, options):
    M, coords = near_field(4500, "real general")
    if case == "one-way":
        M = sp.tril(M, format="csr")
    elif case == "permuted rows":
        M = M[np.random.default_rng(0).permutation(4500)]
    elif case == "saddle point":
        M = saddle_point(58)
    plan = stored(factor(M, coords=coords if case == "coordinates" else None, form="schur", tau1=0.001, **options)).plan
    S, first = M[plan["row_order"]][:, plan["column_order"]].tocoo(), plan["subtree_starts"]
    panel = np.repeat(np.arange(len(first)), np.diff(plan["panel_starts"]))
    earlier, later = np.sort([panel[S.row], panel[S.col]], axis=0)
    assert len(set(first)) >= 4
    assert (first[later] <= first[earlier]).all()
    assert (first[later] <= earlier).all()


_FACTORS = """
import sys, numpy as np, ooc_ilu
from matrices import KINDS, near_field
found = []
for kind in KINDS:
    for dtype in "float32", "float64":
        M = near_field(700, kind, neighbours=60)[0]
        found.append(ooc_ilu.spilu(M, drop_tol=0, dtype=dtype) @ (M @ np.cos(np.arange(700))))
np.save(sys.argv[1], found)
"""


@pytest.mark.parametrize("vectors", ["baseline", "widest"])
def test_a_factor_is_exact_by_blas_and_by_register_tiles(tmp_path, vectors):
    folders = [str(Path(__file__).parents[1]), *filter(None, [os.environ.get("PYTHONPATH")])]
    environment = os.environ | {"OOC_ILU_VECTORS": vectors, "PYTHONPATH": os.pathsep.join(folders)}
    subprocess.run([sys.executable, "-c", _FACTORS, tmp_path / "x.npy"], env=environment, check=True)
    errors = abs(np.load(tmp_path / "x.npy") - np.cos(np.arange(700))).max(axis=1)
    assert errors[::2].max() < 1e-3 and errors[1::2].max() < 1e-11
