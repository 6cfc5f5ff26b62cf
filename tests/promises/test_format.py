"""The released formats stay readable, by ooc-ilu, by zarr, and by a reader written from stores/README.md."""

from pathlib import Path

import numpy as np
import pytest
import xxhash
import zarr
from promises.harness import contents

import ooc_ilu
from ooc_ilu.cli import main

STORES = Path(__file__).resolve().parents[2] / "stores"
N = 100


def closed_form(symmetric):
    i, j = np.indices((N, N))
    waves = np.exp(1j * abs(i - j)) / (1 + abs(i - j)) * (1 if symmetric else 1 + 0.5 * np.sin(i + 2 * j))
    return np.where(abs(i - j) <= 5, waves, 0) + np.diag(2 + np.arange(N) / 8)


# Each was made by ooc_ilu.factor(M, path, coords=np.cos(np.arange(N) / 9), blocks=3, tau1=0, ...).
RELEASED = {"format-1.zarr": closed_form(False), "format-1-schur.zarr": closed_form(True)}
ROUNDING = {"format-1.zarr": 1e-6, "format-1-schur.zarr": 1e-14}  # single and double precision
pytestmark = pytest.mark.parametrize("name", RELEASED)


def test_it_opens_and_solves(name):
    before, M, b = contents(STORES / name), RELEASED[name], np.exp(1j * np.arange(N) ** 2)
    P = ooc_ilu.open(STORES / name)
    assert (P.info.format, P.info.levels) == (1, 3)
    kind = ("schur", "symmetric", "zstd") if "schur" in name else ("inverse", "general", "none")
    assert (P.info.form, P.info.symmetry, P.info.compression) == kind
    for trans, A in ("N", M), ("T", M.T), ("H", M.conj().T):
        np.testing.assert_allclose(P.solve(b, trans), np.linalg.solve(A, b), atol=ROUNDING[name])
    assert main(["verify", str(STORES / name)]) == 0
    assert contents(STORES / name) == before


def test_zarr_reads_every_array(name):
    arrays = [(key, a) for key, a in zarr.open(STORES / name, mode="r").members(None) if isinstance(a, zarr.Array)]
    assert len(arrays) == 7 + 2 * 3
    for key, array in arrays:
        if not array.compressors:
            assert array[:].tobytes() == (STORES / name / key / "c" / "0").read_bytes()
        else:
            assert np.isfinite(array[:]).all() and array[:].any()


def panels(level, chunk):
    """Each one's columns, D⁻¹ or None, and the rows and coupling of its first and last side."""
    values, indices, stored = level["values"][:], level["indices"][:], chunk.read_bytes()
    for width, is_strip, counts, size, checksum in level.attrs["ooc_ilu"]["panels"]:
        own, indices = np.split(indices, [width + sum(counts)])
        assert xxhash.xxh3_64_intdigest(stored[:size] + own.tobytes()) % 2**63 == checksum
        stored = stored[size:]
        columns, *rows = np.split(own, np.cumsum([width, *counts[:-1]]))
        heights = [0 if is_strip else width, *counts, 0 if is_strip else len(counts)]
        own, values = np.split(values, [width * sum(heights)])
        pivot, *couplings, _ = np.split(own.reshape(-1, width), np.cumsum(heights[:-1]))
        yield columns, None if is_strip else pivot, rows[0], couplings[0], rows[-1], couplings[-1]


def test_the_specification_is_enough_to_apply_it(name):
    root, b = zarr.open(STORES / name, mode="r"), np.exp(1j * np.arange(N) ** 2)
    plan = root["plan"]
    levels = [list(panels(root[f"levels/{m}"], STORES / name / f"levels/{m}/values/c/0")) for m in range(3)]
    inverse = plan.attrs["ooc_ilu"]["settings"]["form"] == "inverse"
    x, y = plan["row_scale"][:] * b[plan["row_order"][:]], np.zeros(N, complex)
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
    result = np.empty(N, complex)
    result[plan["column_order"][:]] = plan["column_scale"][:] * (x + y)
    np.testing.assert_allclose(result, np.linalg.solve(RELEASED[name], b), atol=ROUNDING[name])
