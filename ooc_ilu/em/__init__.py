"""Scattering and radiation from perfectly conducting surfaces by the method of moments.

Time goes as exp(+jωt), lengths are in metres and angles in degrees.
"""

from ooc_ilu import former_names
from ooc_ilu.em.equations.cfie import Cfie, Mfie
from ooc_ilu.em.equations.efie import Efie
from ooc_ilu.em.fields.loads import Load
from ooc_ilu.em.fields.mie import mie_rcs
from ooc_ilu.em.fields.network import Antenna, Pattern
from ooc_ilu.em.fields.ports import Port
from ooc_ilu.em.fields.sources import Dipole, Feed
from ooc_ilu.em.geometry.files import read_mesh
from ooc_ilu.em.geometry.files.writing import write_mesh
from ooc_ilu.em.geometry.gallery import cube, cylinder, hemisphere, ogive, paraboloid, plate, sphere
from ooc_ilu.em.geometry.mesh import Mesh
from ooc_ilu.em.geometry.printed import corporate_array, patch, patch_array, printed
from ooc_ilu.em.geometry.refining import refine
from ooc_ilu.em.geometry.reflector import reflector
from ooc_ilu.em.media.substrate import Substrate
from ooc_ilu.em.solving.antenna import antenna
from ooc_ilu.em.solving.inspection import Inspection, inspect
from ooc_ilu.em.solving.scattering import Radiation, Scattering, radiation, scattering_matrix
from ooc_ilu.em.solving.solver import Solver

__all__ = [
    "Antenna",
    "Cfie",
    "Dipole",
    "Efie",
    "Feed",
    "Inspection",
    "Load",
    "Mesh",
    "Mfie",
    "Pattern",
    "Port",
    "Radiation",
    "Scattering",
    "Solver",
    "Substrate",
    "antenna",
    "corporate_array",
    "cube",
    "cylinder",
    "hemisphere",
    "inspect",
    "mie_rcs",
    "ogive",
    "paraboloid",
    "patch",
    "patch_array",
    "plate",
    "printed",
    "radiation",
    "read_mesh",
    "refine",
    "reflector",
    "scattering_matrix",
    "sphere",
    "write_mesh",
]

former_names.keep(
    __name__,
    {name: f"geometry.{name}" for name in ("mesh", "boxes", "reflector")}
    | {name: f"basis.{name}" for name in ("rwg", "assembly")}
    | {name: f"fields.{name}" for name in ("sources", "waves", "mie")}
    | {
        name: f"products.{name}"
        for name in ("packed", "near_field", "multipole", "multipole.tree", "multipole.product")
    }
    | {name: f"equations.{name}" for name in ("equation", "efie", "cfie", "validity")}
    | {"multipole.near": "products.stored", "multipole.kernel": "products.kernel", "solver": "solving.solver"}
    | {"mesh_files": "geometry.files", "mesh_files.reading": "geometry.files.reading", "gallery": "geometry.gallery"},
)
