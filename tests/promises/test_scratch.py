"""The copies of the matrix: none under an ample cap, and otherwise small ones that go as the levels finish."""

import os

import numpy as np
import pytest
import scipy.io
import scipy.sparse as sp
from matrices import near_field
from promises.harness import Rows, chunks

import ooc_ilu
from ooc_ilu.store.level import GrowingLevel

N = 12_000
TIGHT, AMPLE = "70MB", "2GB"


@pytest.fixture(scope="module")
def inputs(tmp_path_factory):
    folder = tmp_path_factory.mktemp("inputs")
    M, coords = near_field(N, neighbours=70)
    order = np.argsort(coords[:, 0])
    M, coords = sp.csr_array(M[order][:, order]), coords[order]
    sp.save_npz(folder / "plain.npz", M, compressed=False)
    sp.save_npz(folder / "compressed.npz", M)
    scipy.io.mmwrite(folder / "text.mtx", M, symmetry="general", precision=17)
    return folder, M, coords


def scratch_at_commits(monkeypatch, given, store, coords, memory, **options):
    sizes, commit = [], GrowingLevel.commit

    def measuring(level):
        files = (path for part in ("input", "once", "sorted") for path in (store / "scratch" / part).rglob("*"))
        sizes.append(sum(path.stat().st_size for path in files if path.is_file()))
        commit(level)

    with monkeypatch.context() as patch:
        patch.setattr(GrowingLevel, "commit", measuring)
        ooc_ilu.factor(given, store, coords=coords, memory=memory, blocks=24, tau1=0.05, **options)
    return sizes


@pytest.mark.parametrize("name", ["plain.npz", "compressed.npz", "text.mtx", "source"])
def test_its_size(inputs, tmp_path, monkeypatch, name):
    folder, M, coords = inputs
    given, options = Rows(M) if name == "source" else folder / name, {"form": "inverse" if "text" in name else "schur"}
    assert max(scratch_at_commits(monkeypatch, given, tmp_path / "ample", coords, AMPLE, **options)) == 0
    sizes = scratch_at_commits(monkeypatch, given, tmp_path / "tight", coords, TIGHT, **options)
    assert 0 < max(sizes) <= (12 if name == "plain.npz" else 24) * M.nnz
    assert sizes[-1] < max(sizes)
    assert chunks(tmp_path / "tight") == chunks(tmp_path / "ample")
    assert max(sizes) == pytest.approx(
        ooc_ilu.plan(given, coords=coords, memory=TIGHT, tau1=0.05).scratch_bytes, rel=0.5
    )


def test_a_file_that_changes_meanwhile_is_refused_and_the_levels_stay(inputs, tmp_path, monkeypatch):
    folder, _, coords = inputs
    commit = GrowingLevel.commit

    def touching(level):
        commit(level)
        os.utime(folder / "plain.npz", ns=(0, level.number))

    with monkeypatch.context() as patch, pytest.raises(ooc_ilu.InputError, match="changed while"):
        patch.setattr(GrowingLevel, "commit", touching)
        ooc_ilu.factor(folder / "plain.npz", tmp_path, coords=coords, memory=TIGHT, blocks=24, tau1=0.05)
    kept = (tmp_path / "levels/0/zarr.json").stat().st_mtime_ns
    assert ooc_ilu.factor(
        folder / "plain.npz", tmp_path, coords=coords, memory=TIGHT, blocks=24, tau1=0.05
    ).info.finished
    assert (tmp_path / "levels/0/zarr.json").stat().st_mtime_ns == kept
