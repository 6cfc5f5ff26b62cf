"""SciPy's SuperLU, incomplete and complete. Further options go to SciPy as they are."""

from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np
import scipy.sparse as sp
from scipy.sparse import linalg

from bench.peers.python_peer import Factors

SYMMETRIC_MODE = {"permc_spec": "MMD_AT_PLUS_A", "diag_pivot_thresh": 0, "options": {"SymmetricMode": True}}


def spilu(matrix_path: Path, folder: Path, **options: Any) -> Callable[[], Factors]:
    return _load(linalg.spilu, matrix_path, **options)


def tuned_spilu(matrix_path: Path, folder: Path, **options: Any) -> Callable[[], Factors]:
    tuning: dict[str, Any] = {"single": True, "drop_tol": 1e-2, "fill_factor": 30, **SYMMETRIC_MODE}
    return _load(linalg.spilu, matrix_path, **tuning | options)


def splu(matrix_path: Path, folder: Path, **options: Any) -> Callable[[], Factors]:
    return _load(linalg.splu, matrix_path, **options)


def _load(method: Callable[..., Any], matrix_path: Path, single: bool = False, **options: Any) -> Callable[[], Factors]:
    A = sp.load_npz(matrix_path)
    dtype = np.result_type(np.float32 if single else np.float64, np.complex64 if A.dtype.kind == "c" else np.float32)
    A = sp.csc_array(A.astype(dtype))
    A.sum_duplicates()
    A.indices, A.indptr = A.indices.astype(np.intc), A.indptr.astype(np.intc)

    def factor() -> Factors:
        lu = method(A, **options)
        # Values alone, as for MUMPS: neither peer is charged for its indices.
        return Factors(lu.solve, A.shape[0], dtype, lu.nnz, lu.nnz * dtype.itemsize)

    return factor
