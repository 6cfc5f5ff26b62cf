"""One method from a SciPy matrix to a solution, in a process of its own, which prints what it measured as JSON.

python -m bench.peers.whole_solve METHOD MATRIX.npz FOLDER OPTIONS_AS_JSON
"""

import json
import sys
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np
import scipy.sparse as sp
from scipy.sparse.linalg import cg, splu

import ooc_ilu
from bench.peers.pardiso import Iparm, Pardiso
from ooc_ilu.arrays import Array, Sparse
from ooc_ilu.runtime.memory import peak_resident, release_freed

RTOL = 1e-6
MOST_STEPS = 400
Result = tuple[Array, dict[str, Any]]


def right_hand_side(n: int, dtype: np.dtype[Any]) -> Array:
    """Random: b = A x would hide the smooth modes."""
    return np.random.default_rng(1).standard_normal(n).astype(dtype)


def ours(A: Sparse, b: Array, folder: Path, **options: Any) -> Result:
    P = ooc_ilu.factor(A, folder / "store.zarr", overwrite=True, **options)
    result = ooc_ilu.solve(A, b, P, rtol=RTOL, maxiter=MOST_STEPS)
    info = P.info
    choice = f"{info.dropping}, τ {info.tau1:g}" if info.tau1 else "exact"
    if info.dropping == "all fill":
        choice = "coarse level"
    details = {"steps": result.iterations, "predicted": info.predicted_steps, "entries": info.factor_entries}
    return result.x, details | {"choice": f"{choice}, {info.dtype}"}


def ours_again(A: Sparse, b: Array, folder: Path) -> Result:
    """The seconds are those of factoring a second matrix, into a store of its own."""
    first = ooc_ilu.factor(2 * A, folder / "first.zarr", overwrite=True)
    began = time.perf_counter()
    P = ooc_ilu.factor(A, folder / "second.zarr", overwrite=True, like=first)
    seconds = time.perf_counter() - began
    return ooc_ilu.solve(A, b, P, rtol=RTOL, maxiter=MOST_STEPS).x, {"seconds": seconds}


def pardiso_again(A: Sparse, b: Array, folder: Path, symmetry: str, **options: Any) -> Result:
    """The seconds are those of a second numerical phase, which has its memory from the first."""
    peer = Pardiso(A, symmetry, **options)
    peer.analyse()
    peer.factor()
    began = time.perf_counter()
    peer.factor()
    seconds = time.perf_counter() - began
    return ooc_ilu.solve(A, b, peer.solve, rtol=RTOL, maxiter=MOST_STEPS).x, {"seconds": seconds}


def pardiso(A: Sparse, b: Array, folder: Path, symmetry: str, **options: Any) -> Result:
    """Where one solve is not enough, as in single precision, it preconditions the same GMRES."""
    peer = Pardiso(A, symmetry, **options)
    peer.analyse()
    peer.factor()
    x = peer.solve(b).astype(b.dtype)
    steps = 1
    if np.linalg.norm(b - A @ x) > RTOL * np.linalg.norm(b):
        result = ooc_ilu.solve(A, b, peer.solve, x0=x, rtol=RTOL, maxiter=MOST_STEPS)
        x = result.x
        steps = 1 + result.iterations
    return x, {"steps": steps, "entries": int(peer.iparm[Iparm.FACTOR_ENTRIES])}


def superlu(A: Sparse, b: Array, folder: Path, **options: Any) -> Result:
    return splu(A.tocsc(), **options).solve(b), {"steps": 1}


def cholmod(A: Sparse, b: Array, folder: Path, ordering: str) -> Result:
    """Supernodal, in double precision. It reads one triangle by columns, so A by rows serves as it is."""
    from sksparse.cholmod import cholesky

    by_columns = sp.csc_matrix((A.data, A.indices.astype(np.int32), A.indptr.astype(np.int32)), A.shape)
    return cholesky(by_columns, mode="supernodal", ordering_method=ordering)(b), {"steps": 1}


def amg(A: Sparse, b: Array, folder: Path, kind: str, symmetry: str, points: str | None = None) -> Result:
    """With a file of the nodes' `points`, it gets the rigid motions, and the matrix in blocks of a node."""
    import pyamg

    A = sp.csr_matrix(A)
    A.indices = A.indices.astype(np.int32)
    A.indptr = A.indptr.astype(np.int32)
    residuals: list[float] = []
    given = {"symmetry": "nonsymmetric"} if kind == "smoothed_aggregation" and symmetry == "general" else {}
    if points and A.shape[0] == 3 * len(nodes := np.load(points)):
        A = A.tobsr((3, 3))
        rotations = np.cross(np.eye(3)[:, None], nodes - nodes.mean(axis=0)).reshape(3, -1).T
        given = {"B": np.hstack([np.tile(np.eye(3), (len(nodes), 1)), rotations]), "improve_candidates": None}
    hierarchy = getattr(pyamg, f"{kind}_solver")(A, **given)
    krylov = pyamg.krylov.cg if symmetry == "definite" else pyamg.krylov.fgmres
    x = krylov(A, b, M=hierarchy.aspreconditioner(), tol=RTOL, maxiter=MOST_STEPS, residuals=residuals)[0]
    return x, {"steps": len(residuals) - 1}


def diagonal_cg(A: Sparse, b: Array, folder: Path) -> Result:
    steps: list[None] = []
    x = cg(A, b, M=sp.diags_array(1 / A.diagonal()), rtol=RTOL, maxiter=10**5, callback=lambda _: steps.append(None))[0]
    return x, {"steps": len(steps)}


METHODS: dict[str, Callable[..., Result]] = {
    "ours": ours,
    "ours_again": ours_again,
    "pardiso": pardiso,
    "pardiso_again": pardiso_again,
    "superlu": superlu,
    "cholmod": cholmod,
    "amg": amg,
    "cg": diagonal_cg,
}


def main(method: str, matrix: str, folder: str, options: str) -> None:
    def run(A: Sparse) -> tuple[Array, Result]:
        return (b := right_hand_side(A.shape[0], A.dtype)), METHODS[method](A, b, Path(folder), **json.loads(options))

    A = sp.csr_array(sp.load_npz(matrix))
    run(sp.csr_array(ooc_ilu.gallery.poisson(30, 2), dtype=A.dtype))  # no one pays for loading its code
    release_freed()
    began = time.perf_counter()
    b, (x, details) = run(A)
    seconds = time.perf_counter() - began
    peak = peak_resident()
    residual = float(np.linalg.norm(b - A @ x) / np.linalg.norm(b))
    print(json.dumps({"seconds": seconds, "peak": peak, "residual": residual, **details}))


if __name__ == "__main__":
    main(*sys.argv[1:])
