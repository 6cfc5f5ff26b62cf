"""Meshes in the files that people have, and currents in those that they look at."""

from ooc_ilu.em.geometry.files.reading import UNITS, read_mesh
from ooc_ilu.em.geometry.files.vtk import VTK_SUFFIXES, write_currents, write_fields
from ooc_ilu.em.geometry.files.writing import MESH_SUFFIXES, write_mesh

__all__ = ["MESH_SUFFIXES", "UNITS", "VTK_SUFFIXES", "read_mesh", "write_currents", "write_fields", "write_mesh"]
