"""The multilevel fast multipole algorithm: Z x = near field × x + the far interactions, by plane waves."""

from ooc_ilu.em.multipole.kernel import Kernel
from ooc_ilu.em.multipole.product import DIGITS, Multipole

__all__ = ["DIGITS", "Kernel", "Multipole"]
