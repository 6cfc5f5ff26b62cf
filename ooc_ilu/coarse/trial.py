"""Coarse levels for a sample of the matrix, in memory. It shows whether they serve this kind of matrix at all."""

import math
from collections.abc import Callable
from pathlib import Path
from typing import NamedTuple

import numpy as np
import scipy.linalg
import scipy.sparse as sp

from ooc_ilu import tuned
from ooc_ilu.arrays import Array, Indices, Reals, Sparse
from ooc_ilu.coarse.blocks import Block, Blocks
from ooc_ilu.coarse.galerkin import Galerkin
from ooc_ilu.coarse.lines import blocks_of
from ooc_ilu.coarse.modes import slow_modes
from ooc_ilu.coarse.space import Space, aggregates, links_of, relaxed
from ooc_ilu.errors import BreakdownError
from ooc_ilu.kernels.panel import Panel
from ooc_ilu.kernels.sweep import sweep
from ooc_ilu.krylov.driver import solve
from ooc_ilu.matrix.survey import Symmetry
from ooc_ilu.planner.options import Options
from ooc_ilu.planner.ordered import OrderedMatrix
from ooc_ilu.runtime.threads import serial_blas

_DENSE = 300  # unknowns
_BLOCK_ENTRIES = 2**17
_MEMORY = "40MB"  # of GMRES


class CoarseTrial(NamedTuple):
    unknowns: int
    steps: int
    entries: float  # that would take as much room as the values and indices


class _Cycle(NamedTuple):
    apply: Callable[[Array], Array]
    entries: float


@serial_blas()
def try_coarse_levels(matrix: OrderedMatrix, panels: range, options: Options, folder: Path) -> CoarseTrial | None:
    """Solve with a compact part of the first panels. None if that fails, or takes too many steps."""
    try:
        S, modes = _sample(matrix, panels, options)
        with np.errstate(all="ignore"):
            cycle = _cycle(S, modes, matrix.layout.symmetry, folder)
    except BreakdownError:
        return None
    b = np.random.default_rng(0).standard_normal(len(modes)).astype(S.dtype)
    result = solve(S, b, cycle.apply, maxiter=tuned.COARSE_SAMPLE_STEPS, memory=_MEMORY, scratch=None)
    return CoarseTrial(len(modes), result.iterations, cycle.entries) if result.converged else None


def _sample(matrix: OrderedMatrix, panels: range, options: Options) -> tuple[Sparse, Reals]:
    """A principal submatrix, and the slow modes there."""
    layout = matrix.layout
    size = layout.span(panels).stop
    shift = options.shift if options.shift.imag else options.shift.real
    blocks = [list(blocks_of(matrix, panel, shift))[-1] for panel in panels]
    modes = slow_modes(options, layout, blocks[0])
    S = sp.vstack([block.where(block.columns < size).matrix(size) for block in blocks], format="csr")
    del blocks
    ball = _ball(S)
    S = S[ball][:, ball]
    return S.conj() if layout.symmetry == "hermitian" else S, modes[ball]  # with a symmetry, those were its columns


def _ball(S: Sparse) -> Indices:
    """The unknowns nearest to one with a long row, as many as a sample has; or all, if it reaches few."""
    from scipy.sparse.csgraph import breadth_first_order

    pattern = sp.csr_array((np.ones(S.nnz), S.indices, S.indptr), S.shape)
    reached = breadth_first_order(pattern, int(np.diff(S.indptr).argmax()), return_predecessors=False)
    if 2 * len(reached) < min(S.shape[0], tuned.COARSE_SAMPLE):
        return np.arange(S.shape[0], dtype=np.int32)
    return np.sort(reached[: tuned.COARSE_SAMPLE]).astype(np.int32)


def _cycle(A: Sparse, modes: Reals, symmetry: Symmetry, folder: Path, is_coarse: bool = False) -> _Cycle:
    n = A.shape[0]
    diagonal = abs(A.diagonal())
    if not (diagonal.min() > 0 and np.isfinite(A.data).all()):
        raise BreakdownError("a coarse matrix has no diagonal")
    scale = 1 / np.sqrt(diagonal)
    S = sp.csr_array(sp.diags_array(scale) @ A @ sp.diags_array(scale))
    if n <= _DENSE:
        inverse = scale[:, None] * scipy.linalg.pinv(S.toarray(), rtol=1e-12) * scale
        return _Cycle(inverse.dot, n * n / 2)

    triangles = [_in_blocks(lines, folder) for lines in ([S.T, S] if symmetry == "general" else [S.T])]
    rows = triangles[-1]
    modes, directions = relaxed(rows, modes / scale[:, None])
    links = links_of(directions)
    (aggregate_of,) = aggregates(rows, links, threads=1)
    space = Space(modes, aggregate_of, links, is_coarse)
    transfers = [Blocks(folder, math.inf) for _ in triangles]
    for lines, transfer in zip(triangles, transfers, strict=True):
        for block in lines.in_turn():
            transfer.append(space.prolongation(block))
    galerkin = Galerkin(triangles, transfers, space.size, symmetry)
    bundles: list[Panel] = [galerkin.bundle(number, S.dtype) for number in range(len(rows))]
    coarse_matrix = sum(galerkin.coarse_entries(number).tocsr() for number in range(len(rows)))
    del S, triangles, rows, transfers, galerkin
    coarse = _cycle(coarse_matrix, space.coarse_modes, symmetry, folder, is_coarse=True)

    def apply(r: Array) -> Array:
        x = np.pad(scale * r, (0, space.size))[:, None]
        sweep(bundles, 0, False, x, x)
        x[n:, 0] = coarse.apply(x[n:, 0])
        sweep(bundles, 0, True, x, x)
        result: Array = scale * x[:n, 0]
        return result

    return _Cycle(apply, coarse.entries + sum(len(bundle.values) + len(bundle.indices) for bundle in bundles))


def _in_blocks(lines: Sparse, folder: Path) -> Blocks:
    lines = sp.csr_array(lines)
    blocks = Blocks(folder, math.inf)
    height = max(_BLOCK_ENTRIES * lines.shape[0] // lines.nnz, 1)
    for first in range(0, lines.shape[0], height):
        blocks.append(Block.of(first, lines[first : first + height]))
    return blocks
