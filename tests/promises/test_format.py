"""The released formats stay readable, by ooc-ilu, by zarr, and by a reader written from stores/README.md."""

import shutil
from pathlib import Path

import numpy as np
import pytest
import scipy.sparse as sp
import xxhash
import zarr
from matrices import laplacian
from promises.harness import contents
from specification import Tape, panels_of

import ooc_ilu
from ooc_ilu.cli import main

STORES = Path(__file__).resolve().parents[2] / "stores"
N = 100


def closed_form(symmetric):
    i, j = np.indices((N, N))
    waves = np.exp(1j * abs(i - j)) / (1 + abs(i - j)) * (1 if symmetric else 1 + 0.5 * np.sin(i + 2 * j))
    return np.where(abs(i - j) <= 5, waves, 0) + np.diag(2 + np.arange(N) / 8)


def wide_band():
    i, j = np.indices((N, N))
    return np.exp((1j - 0.25) * abs(i - j)) * (1 + 0.5 * np.sin(i + 2 * j)) / 2 + np.diag(2 + np.arange(N) / 8)


def volume():
    A = laplacian(8, 3)
    return (A + 0.2j * sp.triu(A) + 2 * sp.eye_array(512)).toarray()


# Those of format 1 were made by ooc_ilu.factor(M, path, coords=np.cos(np.arange(N) / 9), blocks=3, tau1=0, ...),
# and that of format 2 with blocks=3 under matrices.low_rank_only(monkeypatch, 1e-3).
# The packed ones were made from wide_band() with coords=np.arange(N), blocks=3 and tau1=1e-3.
RELEASED = {"format-1.zarr": closed_form(False), "format-1-schur.zarr": closed_form(True), "format-2.zarr": volume()}
RELEASED |= {"format-2-packed.zarr": wide_band(), "format-2-zstd.zarr": wide_band().real}
ROUNDING = {"format-1.zarr": 1e-6, "format-1-schur.zarr": 1e-14, "format-2.zarr": 2e-4}  # or what the tolerance loses
ROUNDING |= {"format-2-packed.zarr": 1e-3, "format-2-zstd.zarr": 1e-3}
KINDS = {
    "format-1.zarr": (1, "inverse", "general", "none"),
    "format-1-schur.zarr": (1, "schur", "symmetric", "zstd"),
    "format-2.zarr": (2, "schur", "general", "none"),
    "format-2-packed.zarr": (2, "inverse", "general", "none"),
    "format-2-zstd.zarr": (2, "schur", "general", "zstd"),
}
each_store = pytest.mark.parametrize("name", RELEASED)


def right_hand_side(name):
    return np.exp(1j * np.arange(len(RELEASED[name])) ** 2)


@each_store
def test_it_opens_and_solves(name):
    before, M, b = contents(STORES / name), RELEASED[name], right_hand_side(name)
    P = ooc_ilu.open(STORES / name)
    assert (P.info.format, P.info.form, P.info.symmetry, P.info.compression) == KINDS[name] and P.info.levels == 3
    for trans, A in ("N", M), ("T", M.T), ("H", M.conj().T):
        np.testing.assert_allclose(P.solve(b, trans), np.linalg.solve(A, b), atol=ROUNDING[name])
    assert main(["verify", str(STORES / name)]) == 0
    assert contents(STORES / name) == before


@each_store
def test_zarr_reads_every_array(name):
    arrays = [(key, a) for key, a in zarr.open(STORES / name, mode="r").members(None) if isinstance(a, zarr.Array)]
    assert len(arrays) == 7 + (name == "format-2.zarr") + 2 * 3
    for key, array in arrays:
        if not array.compressors:
            assert array[:].tobytes() == (STORES / name / key / "c" / "0").read_bytes()
        else:
            assert np.isfinite(array[:]).all() and array[:].any()


def panels(level, chunk):
    """Each one's columns, D⁻¹ or None, and the rows and coupling of its first and last side."""
    indices, stored = Tape(level["indices"][:]), Tape(np.fromfile(chunk, np.uint8))
    if "chunks" in level.attrs["ooc_ilu"]:
        stored = Tape(level["values"][:].view(np.uint8))
    for width, _, counts, size, checksum, *form in level.attrs["ooc_ilu"]["panels"]:
        own = indices.take(form[2] if form else width + sum(counts))
        assert xxhash.xxh3_64_intdigest(stored.take(size).tobytes() + own.tobytes()) % 2**63 == checksum
    return [(columns, pivot, *sides[0], *sides[-1]) for columns, pivot, sides, _ in panels_of(level)]


@each_store
def test_the_specification_is_enough_to_apply_it(name):
    root, b = zarr.open(STORES / name, mode="r"), right_hand_side(name)
    plan = root["plan"]
    levels = [list(panels(root[f"levels/{m}"], STORES / name / f"levels/{m}/values/c/0")) for m in range(3)]
    inverse = plan.attrs["ooc_ilu"]["settings"]["form"] == "inverse"
    x, y = plan["row_scale"][:] * b[plan["row_order"][:]], np.zeros(len(b), complex)
    for group in reversed(levels) if inverse else [[panel for level in levels for panel in level]]:
        for J, pivot, I, W, K, V in group:
            if pivot is None:
                x[J] -= V.T @ x[K]
            else:
                x[I] -= W @ pivot @ x[J]
        for J, pivot, I, W, K, V in reversed(group):
            if pivot is None:
                y[I] -= W @ x[J]
            else:
                x[J] = pivot @ (x[J] - V.T @ x[K])
    result = np.empty(len(b), complex)
    result[plan["column_order"][:]] = plan["column_scale"][:] * (x + y)
    np.testing.assert_allclose(result, np.linalg.solve(RELEASED[name], b), atol=ROUNDING[name])


def test_the_store_of_format_2_has_every_layout():
    levels = zarr.open(STORES / "format-2.zarr", mode="r")["levels"]
    listed = [panel for m in range(3) for panel in levels[str(m)].attrs["ooc_ilu"]["panels"]]
    assert {panel[5] if panel[5:] else "plain" for panel in listed} == {"plain", "bundle", "graded"}


def applied_by_specification(path, b):
    root = zarr.open(path, mode="r")
    plan = root["plan"]
    levels = [root[f"levels/{m}"] for m in range(len(plan["level_starts"][:]) - 1)]
    listed = [panel for level in levels for panel in panels(level, path / level.path / "values/c/0")]
    coarse = levels[0].attrs["ooc_ilu"].get("coarse", [0])[0]
    x = np.append(plan["row_scale"][:] * b[plan["row_order"][:]], np.zeros(coarse))
    for J, pivot, I, W, _, _ in listed:
        x[I] -= W @ pivot @ x[J]
    if coarse:
        x[len(b) :] = applied_by_specification(path / "coarse", x[len(b) :])
    for J, pivot, _, _, K, V in reversed(listed):
        x[J] = pivot @ (x[J] - V.T @ x[K])
    result = np.empty_like(b)
    result[plan["column_order"][:]] = plan["column_scale"][:] * x[: len(b)]
    return result


def test_the_store_of_format_3_has_a_coarse_level():
    """It was made with near_null=np.ones(512), tau1=0.1 and blocks=3."""
    store, b = STORES / "format-3.zarr", np.cos(np.arange(512.0))
    M = laplacian(8, 3) + 0.1 * sp.triu(laplacian(8, 3))
    P = ooc_ilu.open(store)
    assert (P.info.format, len(P.info.coarse_unknowns)) == (3, 1) and main(["verify", str(store)]) == 0
    np.testing.assert_allclose(P @ b, applied_by_specification(store, b), atol=1e-6)
    assert ooc_ilu.solve(M, b, P, maxiter=12).converged


def test_an_unfinished_store_of_format_1_goes_on_under_its_own_plan(tmp_path):
    """It was interrupted before its third level."""
    store, M = shutil.copytree(STORES / "format-1-unfinished.zarr", tmp_path / "store"), laplacian(30)
    before = contents(store)
    P = ooc_ilu.factor(M, store, blocks=4, tau1=0.05)
    assert (P.info.format, P.info.ordering, P.info.levels_done) == (1, "dissection", 4)
    assert contents(store).items() >= before.items() and main(["verify", str(store)]) == 0
    assert ooc_ilu.solve(M, np.ones(900), P, maxiter=20).converged
