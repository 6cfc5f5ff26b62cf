"""Scattering and radiation from perfectly conducting surfaces by the method of moments.

Time goes as exp(+jωt), lengths are in metres and angles in degrees.
"""

from ooc_ilu.em.cfie import Cfie, Mfie
from ooc_ilu.em.efie import Efie
from ooc_ilu.em.gallery import cube, cylinder, hemisphere, ogive, paraboloid, plate, sphere
from ooc_ilu.em.mesh import Mesh
from ooc_ilu.em.mesh_files import read_mesh
from ooc_ilu.em.mie import mie_rcs
from ooc_ilu.em.reflector import reflector
from ooc_ilu.em.solver import Solver
from ooc_ilu.em.sources import Dipole, Feed

__all__ = [
    "Cfie",
    "Dipole",
    "Efie",
    "Feed",
    "Mesh",
    "Mfie",
    "Solver",
    "cube",
    "cylinder",
    "hemisphere",
    "mie_rcs",
    "ogive",
    "paraboloid",
    "plate",
    "read_mesh",
    "reflector",
    "sphere",
]
