"""The elimination tree of a graph that does not fit in memory."""

import numpy as np
import pytest
import scipy.sparse as sp
from matrices import random_vectors
from promises.harness import contents

import ooc_ilu
from ooc_ilu import gallery
from ooc_ilu.planner import problem
from ooc_ilu.planner.budget import Budget
from ooc_ilu.planner.dissection import dissection_bytes
from ooc_ilu.planner.streamed_pattern import StreamedPattern
from ooc_ilu.runtime import milestones

pytestmark = pytest.mark.usefixtures("one_core", "warm_heap")


def streaming(monkeypatch, A, parts=6):
    monkeypatch.setattr(problem, "LARGEST_DISSECTION", 0)
    monkeypatch.setattr(Budget, "room_for_graph", lambda _: dissection_bytes(A.shape[0], A.nnz) // parts)


def shuffled(A):
    order = np.random.default_rng(0).permutation(A.shape[0])
    return sp.csr_array(A[order][:, order])


def with_long_edges(A):
    """They go one way only, and jump any band."""
    rows, columns = np.random.default_rng(0).integers(A.shape[0], size=(2, 40))
    return A + sp.coo_array((np.full(40, 0.5), (rows, columns)), shape=A.shape)


def with_hub(A):
    ones = np.ones((A.shape[0], 1))
    return sp.block_array([[A, ones / 100], [ones.T / 100, [[1e3]]]], format="csr")


KINDS = {
    "waves": lambda: gallery.helmholtz(24),
    "edges": lambda: shuffled(gallery.maxwell(12)),
    "twins": lambda: gallery.elasticity(9, 3),
    "saddle point": lambda: gallery.stokes(20),
    "pairs": lambda: gallery.control(60),
    "matched": lambda: gallery.convection(90)[np.random.default_rng(0).permutation(8100)],
    "long edges": lambda: with_long_edges(gallery.poisson(20)),
    "hub": lambda: with_hub(gallery.poisson(20)),
    "pieces": lambda: shuffled(sp.block_diag([gallery.poisson(16), sp.eye_array(900), gallery.poisson(60, 2)], "csr")),
}


@pytest.mark.parametrize("kind", KINDS)
def test_it_gives_an_exact_factor_of_about_the_same_size(tmp_path, monkeypatch, kind):
    A = KINDS[kind]()
    in_memory = ooc_ilu.plan(A, tau1=0)
    streaming(monkeypatch, A)
    parts = []
    in_memory_part = StreamedPattern._in_memory
    monkeypatch.setattr(StreamedPattern, "_in_memory", lambda *given: parts.append(1) or in_memory_part(*given))
    P = ooc_ilu.factor(A, tmp_path, tau1=0, dtype="float64")
    x = random_vectors(A.shape[0])
    assert len(parts) > 1 and P.info.ordering == "multilevel"
    assert np.linalg.norm(A @ (P @ (A @ x)) - A @ x) < 1e-9 * np.linalg.norm(A @ x)
    allowance = 2 if kind == "long edges" else 1.25  # they mislead the search for a band
    assert ooc_ilu.plan(A, tau1=0).exact_entries < allowance * in_memory.exact_entries


def test_a_network_still_goes_by_degree(monkeypatch):
    streaming(monkeypatch, A := gallery.network(40_000))
    assert ooc_ilu.plan(A).ordering == "degree"


def test_an_interrupted_ordering_loses_only_the_part_in_hand(tmp_path, monkeypatch):
    streaming(monkeypatch, A := gallery.helmholtz(16), parts=3)
    monkeypatch.setattr(milestones, "WORTH_KEEPING", 0)
    calls = []
    stop_at = None
    in_memory_part = StreamedPattern._in_memory

    def counted(*given):
        calls.append(1)
        if len(calls) == stop_at:
            raise KeyboardInterrupt
        return in_memory_part(*given)

    monkeypatch.setattr(StreamedPattern, "_in_memory", counted)
    ooc_ilu.factor(A, tmp_path / "whole", memory="200MB")
    stop_at = parts = len(calls)
    calls.clear()
    with pytest.raises(KeyboardInterrupt):
        ooc_ilu.factor(A, tmp_path / "resumed", memory="200MB")
    ooc_ilu.factor(A, tmp_path / "resumed", memory="200MB")
    assert parts > 2 and len(calls) == parts + 1 and contents(tmp_path / "resumed") == contents(tmp_path / "whole")
