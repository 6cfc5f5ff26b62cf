"""A preconditioner for PETSc's Krylov solvers, as the context of a PC of type "python"."""

from typing import Any, Literal

import numpy as np
import scipy.sparse as sp

from ooc_ilu.api.factor import factor
from ooc_ilu.api.spilu import spilu
from ooc_ilu.apply.preconditioner import Preconditioner
from ooc_ilu.errors import InputError
from ooc_ilu.store.folder import StorePath

__all__ = ["Context"]

_MATRIX_FREE = "shell", "python", "mffd", "schurcomplement"


class Context:
    """The context of a PETSc PC of type "python", which applies our factor. Its methods are for PETSc to call.

    Args:
        source: A finished preconditioner; or a store's path, into which the PC's matrix is factored. With neither,
            as from `-pc_python_type`, the store is `-pc_ooc_ilu_store` or else a temporary one.
        keywords: Those of `factor`.
    """

    def __init__(self, source: Preconditioner | StorePath | None = None, **keywords: Any) -> None:
        if isinstance(source, Preconditioner) and keywords:
            raise InputError(f"{', '.join(keywords)} cannot change a finished preconditioner. Give a store's path")
        self._source = source
        self._keywords = keywords
        self.preconditioner = source if isinstance(source, Preconditioner) else None

    def setFromOptions(self, pc: Any) -> None:
        from petsc4py import PETSc

        options = PETSc.Options(pc.getOptionsPrefix())
        if options.hasName("pc_ooc_ilu_store") and self._source is None:
            self._source = options.getString("pc_ooc_ilu_store")
            self._keywords = {"dtype": float} | self._keywords
        if options.hasName("pc_ooc_ilu_memory"):
            self._keywords["memory"] = options.getString("pc_ooc_ilu_memory")

    def setUp(self, pc: Any) -> None:
        ranks = pc.getComm().getSize()
        if ranks > 1:
            raise InputError(f"ooc-ilu serves one process, not {ranks}. Use it on the blocks of -pc_type bjacobi")
        matrix = pc.getOperators()[1]
        # PETSc sets up again when its matrix has changed, which mostly keeps its pattern.
        keywords = self._keywords if self.preconditioner is None else self._keywords | {"like": self.preconditioner}
        if self._source is None:
            self.preconditioner = spilu(_entries(matrix), **keywords)
        elif not isinstance(self._source, Preconditioner):
            if self.preconditioner is not None:  # the store is then our own, and out of date
                keywords["overwrite"] = True
            self.preconditioner = factor(_entries(matrix), self._source, **keywords)
        elif self._source.shape != matrix.getSize():
            raise InputError(f"the preconditioner is {self._source.shape}, but PETSc's matrix is {matrix.getSize()}")

    def apply(self, pc: Any, x: Any, y: Any) -> None:
        self._solve(x, y, "N")

    def applyTranspose(self, pc: Any, x: Any, y: Any) -> None:
        """Apply the transpose, which in PETSc does not conjugate."""
        self._solve(x, y, "T")

    def view(self, pc: Any, viewer: Any) -> None:
        if viewer.getType() == "ascii":
            viewer.printfASCII(f"{self.preconditioner or 'ooc-ilu, not set up yet'}\n")

    def _solve(self, x: Any, y: Any, trans: Literal["N", "T"]) -> None:
        assert self.preconditioner is not None, "PETSc sets a PC up before it applies it"
        result = self.preconditioner.solve(x.array_r, trans)
        if np.iscomplexobj(result) and not np.iscomplexobj(x.array_r):
            raise InputError("the factor is complex, but this PETSc is built for real numbers. Use a complex build")
        y.array_w[:] = result


def _entries(matrix: Any) -> Any:
    kind = matrix.getType()
    advice = "Give the near field as the second argument of setOperators"
    if kind in _MATRIX_FREE:
        raise InputError(f"a PETSc matrix of type {kind} has no entries to factor. {advice}")
    if kind != "seqaij":
        try:
            matrix = matrix.convert("aij", type(matrix)())
        except RuntimeError as error:
            raise InputError(f"PETSc cannot convert its matrix of type {kind} to aij. {advice}") from error
    starts, columns, values = matrix.getValuesCSR()
    return sp.csr_array((values, columns, starts), shape=matrix.getSize())
