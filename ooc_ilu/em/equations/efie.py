"""The electric field integral equation on a perfectly conducting surface."""

from scipy.sparse.linalg import LinearOperator

from ooc_ilu.em.equations.equation import Equation
from ooc_ilu.em.geometry.mesh import Mesh
from ooc_ilu.em.products.packed import PackedSymmetric


class Efie(Equation):
    """The electric field integral equation, for any surface, at a wavelength in metres or a frequency in hertz.

        Z[m, n] = jkη ∬ (fₘ·fₙ − ∇·fₘ ∇·fₙ / k²) exp(−jkR) / (4πR)        b[m] = ∫ fₘ · E

    Z is symmetric.
    """

    def __init__(self, mesh: Mesh, *, wavelength: float | None = None, frequency: float | None = None) -> None:
        super().__init__(mesh, wavelength, frequency, alpha=1.0)

    def packed(self) -> LinearOperator:
        """All of Z as an operator, in 4 n² bytes: one triangle in single precision, with products summed in double."""
        return PackedSymmetric.assemble(self._assembler)
