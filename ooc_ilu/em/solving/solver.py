"""`Solver`: from an equation to its solutions, under one cap."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ooc_ilu.apply.preconditioner import Preconditioner
from ooc_ilu.arrays import Array, Reals
from ooc_ilu.em.arguments import angle_count
from ooc_ilu.em.equations import resonance
from ooc_ilu.em.equations.equation import Equation, model_of
from ooc_ilu.em.fields import waves
from ooc_ilu.em.fields.waves import Polarization
from ooc_ilu.em.products.fast import DIGITS, FastProduct
from ooc_ilu.em.solving import monostatic
from ooc_ilu.em.solving.products import PRODUCT, Product
from ooc_ilu.em.solving.system import RTOL, System, checked_rtol
from ooc_ilu.krylov import SolveResult
from ooc_ilu.runtime import cluster
from ooc_ilu.runtime.memory import Size, setting_aside
from ooc_ilu.store.folder import StorePath

_OBLIQUE = 70.0, 20.0, "V"  # a wave that shares no symmetry with the usual bodies


class Solver:
    """An equation's fast product and the factor of its near field. The same call again goes on where it stopped.

    Args:
        equation: An `Efie`, an `Mfie` or a `Cfie`.
        store: The folder for the near field, the factor and finished results.
        memory: The cap on what it adds to the process. By default, half of what is available.
        digits: Of the fast product, from 1 to 5.
        product: "multipole" or "aim". By default it is AIM on a substrate, and else the multipole one.
        factor_options: Those of `ooc_ilu.factor`, as are `threads`, `progress`, `overwrite` and `client`.

    Example:
        ```python
        efie = em.Efie(em.plate(1, 1, 10), wavelength=1)
        x = em.Solver(efie, "plate.zarr").solve(efie.plane_wave()).x
        efie.rcs(x, theta=0)
        ```
    """

    def __init__(
        self,
        equation: Equation,
        store: StorePath,
        *,
        memory: Size | None = None,
        digits: int = DIGITS,
        product: Product = PRODUCT,
        threads: int | None = None,
        progress: bool = False,
        overwrite: bool = False,
        client: cluster.Client | None = None,
        **factor_options: Any,
    ) -> None:
        self.equation = equation
        self._system = System(
            model_of(equation),
            store,
            memory=memory,
            digits=digits,
            product=product,
            threads=threads,
            progress=progress,
            overwrite=overwrite,
            client=client,
            **factor_options,
        )

    @property
    def A(self) -> FastProduct:
        """The fast product: all of Z as a `LinearOperator`."""
        return self._system.A

    @A.setter
    def A(self, product: FastProduct) -> None:
        self._system.A = product
        self._system.go_alone()

    @property
    def P(self) -> Preconditioner:
        """The factor of the near field."""
        return self._system.P

    @P.setter
    def P(self, preconditioner: Preconditioner) -> None:
        self._system.P = preconditioner
        self._system.go_alone()

    def __repr__(self) -> str:
        return f"<Solver of {self.equation!r} at {self._system.shelf.path}>"

    def solve(self, b: ArrayLike, *, rtol: float = RTOL, **options: Any) -> SolveResult:
        """Solve Z x = b within the cap.

        Args:
            b: (n,), or (n, k) for columns that share their passes over the store. A vector is checkpointed in the
                store as it goes, and its solution is kept there for the next call.
            rtol: The relative residual. Where that does not make the far field as accurate, the iteration goes on
                until the far field settles.
            options: Those of `ooc_ilu.solve`.

        Returns:
            The solution `x`, and how it was reached.
        """
        result = self._system.solve(b, rtol=checked_rtol(rtol), **options)
        if self._system.model.alpha == 0 and result.converged:
            self._check_mfie(np.asarray(b), result)
        return result

    def _check_mfie(self, b: Array, result: SolveResult) -> None:
        """A resonance shows only against a known incident field. Unless b is a plane wave's, one is solved for too."""
        system = self._system
        last = b.reshape(len(b), -1)[:, -1]
        wave = resonance.plane_wave_of(system.model, last.take)
        if wave is None:
            system.solve_for([system.model.plane_wave(*_OBLIQUE)], rtol=RTOL)
        else:
            system.check(result, wave)

    def monostatic_rcs(
        self, theta: ArrayLike, phi: ArrayLike, polarization: Polarization = "V", *, rtol: float = RTOL, **options: Any
    ) -> Reals:
        """The radar cross section back towards each direction.

        Many angles of the EFIE are solved by sectors, from a basis of their waves. Others are solved in batches, and
        so are all if `options` has more than `maxiter`. Each finished sector or batch is kept in the store.

        Args:
            theta: With `phi`, the directions in degrees. They broadcast.
            polarization: Of the wave and of the receiver, "V" or "H".
            rtol: As in `solve`. In a sector, it sets how far each echo must settle.
            options: Those of `ooc_ilu.solve`.

        Returns:
            The RCS in m², in the shape of the angles. An angle whose solve fails gets NaN and a warning.
        """
        waves.component(polarization)
        checked_rtol(rtol)
        system = self._system
        whole = system.budget
        try:
            with setting_aside(monostatic.BYTES_PER_ANGLE * angle_count(theta, phi), whole) as left:
                system.budget = left
                system.share_cap(1, "gmres")
                return monostatic.rcs(system, theta, phi, polarization, rtol=rtol, **options)
        finally:
            system.budget = whole
