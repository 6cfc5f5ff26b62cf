"""What a fast product needs to know of an equation."""

from typing import NamedTuple

from ooc_ilu.arrays import Reals
from ooc_ilu.em.basis.assembly import Assembler
from ooc_ilu.runtime.disk import Json


class Kernel(NamedTuple):
    assembler: Assembler
    k: float
    alpha: float  # the weight of the EFIE
    normals: Reals  # of the triangles, or none if alpha is 1
    job: Json  # all that the entries depend on
    is_double: bool = False  # or else the product chooses its precision
