"""The multilevel fast multipole algorithm: Z x = near field × x + the far interactions, by plane waves."""

from ooc_ilu.em.products.fast import DIGITS
from ooc_ilu.em.products.kernel import Kernel
from ooc_ilu.em.products.multipole.product import Multipole

__all__ = ["DIGITS", "Kernel", "Multipole"]
