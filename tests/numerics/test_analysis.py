"""The multilevel ordering and the symbolic factorization, against slow and obvious references."""

import numpy as np
import pytest
import scipy.sparse as sp
from matrices import laplacian, near_field, random_vectors, relative_error
from scipy.sparse.csgraph import connected_components
from scipy.sparse.linalg import splu

import ooc_ilu
from ooc_ilu import gallery
from ooc_ilu.kernels import symbolic
from ooc_ilu.kernels.graph import Graph
from ooc_ilu.kernels.minimum_degree import minimum_fill_order
from ooc_ilu.kernels.separator import separate
from ooc_ilu.planner.dissection import dissection_bytes, nested_dissection
from ooc_ilu.planner.layout import halves, inverse_permutation


def graph_of(M, weights=None):
    G = sp.csr_array(abs(M) + abs(M.T))
    G = sp.csr_array(G - sp.diags_array(G.diagonal()))
    G.eliminate_zeros()
    weights = np.ones(M.shape[0]) if weights is None else weights
    return Graph(G.indptr.astype(np.int64), G.indices.astype(np.int32), weights.astype(np.int32))


def filled(M, order):
    """The pattern of L below its diagonal, by eliminating."""
    L = (abs(M) + abs(M.T)).toarray()[np.ix_(order, order)] > 0
    for j in range(len(L)):
        below = j + 1 + np.flatnonzero(L[j + 1 :, j])
        L[np.ix_(below, below)] = True
    return np.tril(L, -1)


GRAPHS = {
    "grid": lambda: laplacian(45),
    "cube": lambda: laplacian(13, 3),
    "scattered": lambda: near_field(2000, neighbours=5)[0],  # in many pieces
    "path": lambda: laplacian(2000, 1),
    "star": lambda: sp.csr_array((np.ones(2000), (np.arange(2000), np.zeros(2000, int))), shape=(2000, 2000)),
    "clique": lambda: sp.csr_array(np.ones((900, 900))),
    "no edges": lambda: sp.eye_array(2000),
    "network": lambda: gallery.network(2000),
}


@pytest.mark.parametrize("multilevel", [False, True])
@pytest.mark.parametrize("name", GRAPHS)
def test_a_separator_separates(name, multilevel):
    M = sp.csr_array(GRAPHS[name]())
    sides, _ = separate(graph_of(M), 0.6, multilevel)
    assert M[sides == 0][:, sides == 1].nnz == M[sides == 1][:, sides == 0].nnz == 0
    assert max((sides == 0).mean(), (sides == 1).mean()) <= 0.6
    most = {"grid": 54, "cube": 170, "path": 1, "star": 1, "no edges": 1}
    assert (sides == 2).sum() <= most.get(name, len(sides))


@pytest.mark.parametrize("name", GRAPHS)
def test_the_order_is_a_permutation_that_threads_do_not_change(name):
    graph = graph_of(GRAPHS[name]())
    first, *others = (nested_dissection(graph, np.zeros(len(graph), bool), threads) for threads in (1, 2, 5))
    assert sorted(first) == list(range(len(graph)))
    assert all(np.array_equal(first, other) for other in others)


def test_minimum_fill_leaves_a_tree_unfilled_and_the_boundary_last():
    child = np.arange(1, 300)
    tree = sp.csr_array((np.ones(299), (child, np.random.default_rng(0).integers(child))), shape=(300, 300))
    numbers = np.full(300, -1, np.int32)
    order = minimum_fill_order(graph_of(tree), np.arange(300, dtype=np.int32), numbers)
    assert filled(tree, order).sum() == 299 and (numbers == -1).all()
    half_of_a_path = minimum_fill_order(graph_of(laplacian(300, 1)), np.arange(150, dtype=np.int32), numbers)
    assert half_of_a_path.tolist() == list(range(150))


@pytest.mark.parametrize("seed", range(6))
def test_the_tree_and_the_heights_are_those_of_the_filled_matrix(seed):
    rng, M = np.random.default_rng(seed), near_field(150, neighbours=2 + seed, seed=seed)[0]
    graph, order = graph_of(M, weights := rng.integers(1, 5, 150)), rng.permutation(150).astype(np.int32)
    order = order[
        inverse_permutation(
            symbolic.postorder(symbolic.elimination_tree(150, [(graph, order, inverse_permutation(order))]))
        )
    ]
    runs = [(graph, part, inverse_permutation(order)) for part in np.array_split(order, 1 + seed)]
    parent, L = symbolic.elimination_tree(150, runs), filled(M, order)
    assert parent.tolist() == np.where(L.any(axis=0), L.argmax(axis=0), -1).tolist()
    heights, earliest = symbolic.column_heights(runs, graph.weights[order], parent)
    assert heights.tolist() == (weights[order] @ L).tolist()
    assert earliest.tolist() == ((abs(M) + abs(M.T))[order][:, order].toarray() != 0).argmax(axis=1).tolist()
    for vertex, first in enumerate(symbolic.first_descendants(parent)):
        subtree = order[first : vertex + 1]
        assert connected_components(abs(M)[subtree][:, subtree])[0] == 1


@pytest.mark.parametrize(
    "make", [lambda: gallery.poisson(24), lambda: gallery.convection(150), lambda: gallery.plate(50)]
)
def test_the_exact_factor_is_counted_beforehand_and_is_lean(factor, make):
    A = make()
    plan, info = ooc_ilu.plan(A, tau1=0), factor(A, tau1=0).info
    assert info.ordering == "multilevel" and info.factor_entries == pytest.approx(plan.exact_entries, rel=0.03)
    assert info.disk_bytes == pytest.approx(plan.disk_bytes * np.dtype(info.dtype).itemsize / 4, rel=0.2)
    peer = splu(A.tocsc(), "MMD_AT_PLUS_A", diag_pivot_thresh=0, options={"SymmetricMode": True})
    assert info.factor_entries < 1.25 * peer.nnz / (1 if info.symmetry == "general" else 2)


def test_twins_are_one_vertex_and_lose_nothing(exact):
    blocks = sp.kron(laplacian(40), np.eye(3) + 0.2, format="csr")
    order = np.random.default_rng(0).permutation(4800)
    P, scalar = exact(M := blocks[order][:, order]), exact(laplacian(40))
    assert P.nnz < 9 * scalar.nnz
    assert relative_error(P @ (M @ (x := random_vectors(4800))), x) < 1e-10


def test_a_graph_with_no_geometry_is_factored_entry_by_entry(factor):
    P = factor(A := gallery.network(60_000))
    assert (P.info.ordering, P.info.definite) == ("degree", True) and P.nnz < 1.5 * A.nnz
    assert ooc_ilu.solve(A, random_vectors(60_000, False), P, method="cg", maxiter=60).converged


def test_a_graph_that_does_not_fit_still_gets_a_tree(factor):
    A = gallery.poisson(24) @ gallery.poisson(24) @ gallery.poisson(24) + 100 * sp.eye_array(24**3)
    A = sp.csr_array(A @ gallery.poisson(24) + 1e4 * sp.eye_array(24**3))
    info = factor(A, memory=ooc_ilu.plan(A).least_memory).info
    assert info.ordering == "multilevel" and dissection_bytes(24**3, A.nnz) > ooc_ilu.plan(A).least_memory / 2


def test_halves_are_the_best_pair_of_independent_runs():
    rng = np.random.default_rng(0)
    for count in range(1, 40):
        firsts, sizes = rng.integers(np.arange(count) * 3 // 4, np.arange(count) + 1), rng.integers(1, 9, count)

        def worth(a, b, firsts=firsts, sizes=sizes):
            return min(sizes[:a].sum(), sizes[a:b].sum()) * (firsts[a:b] >= a).all()

        assert worth(*halves(sizes, firsts)) == max(worth(a, b) for b in range(count + 1) for a in range(b + 1))
