"""`spilu`: a factor on a temporary store, for those who come from SciPy's function of that name."""

import math
import warnings
from numbers import Real
from pathlib import Path
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike

from ooc_ilu import tuned
from ooc_ilu.api.factor import make_factor, split_keywords
from ooc_ilu.apply.preconditioner import Preconditioner, residence_of
from ooc_ilu.arrays import Array
from ooc_ilu.chooser import advice
from ooc_ilu.errors import BreakdownError, InputError
from ooc_ilu.matrix.intake import MatrixLike
from ooc_ilu.store.temporary import TemporaryStore

# To meet a fill_factor, τ grows by _LOOSER at a time, within these bounds.
_LOOSER = 4
_LEAST_TAU = 4e-3
_MOST_TAU = 0.5
_HELD = 2**24  # bytes of a factor that is written only if somebody asks for its store


def spilu(
    A: MatrixLike,
    drop_tol: float | None = None,
    fill_factor: float | None = None,
    drop_rule: object = None,
    permc_spec: object = None,
    diag_pivot_thresh: object = None,
    relax: object = None,
    panel_size: object = None,
    options: object = None,
    **keywords: Any,
) -> Preconditioner:
    """Factor A as SciPy's `spilu` does, on a store in the system's temporary folder that is deleted with the result.

    Args:
        A: A square matrix, in any form that `factor` takes.
        drop_tol: Serves as `tau1` and `tau2`. By default they are chosen by probing.
        fill_factor: A bound on the factor's entries over those of A. The tolerance is loosened to meet it, for as
            long as the factor stays good; beyond that there is a warning.
        drop_rule, permc_spec, diag_pivot_thresh, relax, panel_size, options: These steer SuperLU, and have no effect.
        keywords: Those of `factor`, such as `coords` and `memory`. The factors have the precision of A by default.

    Returns:
        A `Preconditioner`. Like SciPy's result it has `solve`, `shape` and `nnz`, but no `L` or `U`.

    Examples:
        >>> import numpy as np, scipy.sparse.linalg, ooc_ilu
        >>> A = ooc_ilu.gallery.poisson(10)
        >>> x, status = scipy.sparse.linalg.gmres(A, np.ones(1000), M=ooc_ilu.spilu(A, drop_tol=1e-2))
        >>> status
        0

    References:
        A. Heldring, J. M. Rius and L. Ligthart, "New block ILU preconditioner scheme for numerical analysis of very
        large electromagnetic problems", IEEE Transactions on Magnetics, 2002.
    """
    if fill_factor is not None and not (isinstance(fill_factor, Real) and 0 < float(fill_factor) <= math.inf):
        raise InputError(f"fill_factor must be a positive number, not {fill_factor!r}")
    if drop_tol is not None:
        if not (isinstance(drop_tol, Real) and 0 <= float(drop_tol) < math.inf):
            raise InputError(f"drop_tol must be a finite number, zero or more, not {drop_tol!r}")
        keywords |= {"tau1": drop_tol, "tau2": drop_tol}
    if getattr(A, "dtype", None) in (np.float64, np.complex128):  # SciPy's solvers take the operator to be linear
        keywords.setdefault("dtype", np.float64)

    P = _on_temporary_store(A, keywords)
    for warning in advice.warnings_about(residence_of(P).factor):
        warnings.warn(warning, RuntimeWarning, stacklevel=2)
    while fill_factor is not None and _fill(P) > fill_factor:
        looser = _looser(A, keywords, residence_of(P).factor.plan.settings.tau1)
        if looser is None:
            warnings.warn(
                f"the factor has {_fill(P):.3g} times the entries of the matrix, where fill_factor is {fill_factor:g}. "
                "A sparser one would be poor. Memory is bounded all the same, by memory=",
                RuntimeWarning,
                stacklevel=2,
            )
            break
        P = looser
    return P


def _fill(P: Preconditioner) -> float:
    return P.nnz / int(residence_of(P).factor.plan.matrix["entries"])


def _looser(A: MatrixLike, keywords: dict[str, Any], tau: float) -> Preconditioner | None:
    """A factor that drops more, unless it is poor."""
    tau = max(_LOOSER * tau, _LEAST_TAU)
    if tau > _MOST_TAU:
        return None
    try:
        with warnings.catch_warnings(action="ignore", category=RuntimeWarning):
            P = _on_temporary_store(A, keywords | {"tau1": tau, "tau2": tau})
    except BreakdownError:
        return None
    return P if residence_of(P).factor.probe <= tuned.POOR_PROBE else None


class _Temporary(Preconditioner):
    """A preconditioner that owns its store, so a pickle holds all of that. It never changes, so it is its own copy."""

    def solve(self, rhs: ArrayLike | None = None, trans: Any = "N", *, B: ArrayLike | None = None) -> Array:  # type: ignore[override]
        """Apply the factor, as SciPy's `SuperLU.solve`. `B` is what every other `Preconditioner` calls `rhs`."""
        given = B if rhs is None else rhs
        if given is None or (rhs is not None and B is not None):
            raise TypeError("solve takes one right-hand side, rhs")
        return super().solve(given, {"n": "N", "t": "T", "h": "H"}.get(str(trans), trans))  # type: ignore[arg-type]

    def __reduce__(self) -> tuple[Any, ...]:
        store = Path(self.info.path)
        files = {path.relative_to(store).as_posix(): path.read_bytes() for path in store.rglob("*") if path.is_file()}
        return _unpack, (files, self._residence.budget, self._residence.threads)

    def __copy__(self) -> Self:
        return self

    def __deepcopy__(self, memo: object) -> Self:
        return self


def _on_temporary_store(A: MatrixLike, keywords: dict[str, Any]) -> Preconditioner:
    asked, others = split_keywords(keywords)
    return _Temporary(*make_factor(A, TemporaryStore(_HELD), asked, **others))


def _unpack(files: dict[str, bytes], budget: int, threads: int) -> Preconditioner:
    store = TemporaryStore()
    with store.claim():
        for name, contents in files.items():
            (store.path / name).parent.mkdir(parents=True, exist_ok=True)
            (store.path / name).write_bytes(contents)
        return _Temporary(store, store.read_factor(budget), budget, threads)
