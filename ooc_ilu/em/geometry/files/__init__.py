"""Meshes in the files that people have, and currents in those that they look at."""

from ooc_ilu.em.geometry.files.reading import UNITS, read_mesh
from ooc_ilu.em.geometry.files.vtk import VTK_SUFFIXES, write_currents

__all__ = ["UNITS", "VTK_SUFFIXES", "read_mesh", "write_currents"]
