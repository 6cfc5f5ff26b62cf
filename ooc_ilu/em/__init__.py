"""Scattering from perfectly conducting surfaces by the method of moments: real problems for the preconditioner.

Time goes as exp(+jωt), lengths are in metres and angles in degrees. Importing this package imports Numba.
"""

from ooc_ilu.em.efie import Efie
from ooc_ilu.em.gallery import paraboloid, sphere
from ooc_ilu.em.mesh import Mesh
from ooc_ilu.em.mie import mie_rcs

__all__ = ["Efie", "Mesh", "mie_rcs", "paraboloid", "sphere"]
