"""Matrices from finite elements and differences, of any size, for tests, examples and benchmarks.

Each function returns a CSR array. Its argument is the number of cells along the body's shortest side.
"""

from ooc_ilu.gallery.differences import aquifer, control, convection, eddy_currents, helmholtz, poisson, waveguide
from ooc_ilu.gallery.elements import elasticity, maxwell, plate, stokes
from ooc_ilu.gallery.networks import network

__all__ = [
    "aquifer",
    "control",
    "convection",
    "eddy_currents",
    "elasticity",
    "helmholtz",
    "maxwell",
    "network",
    "plate",
    "poisson",
    "stokes",
    "waveguide",
]
