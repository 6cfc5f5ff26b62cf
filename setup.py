"""Compile the kernels. Everything else about the package is in pyproject.toml."""

import sys
from pathlib import Path

from Cython.Build import cythonize
from setuptools import Extension, setup

# Python's own flags let integers wrap, and then a loop over x[offset + j] is compiled as a gather.
FLAGS = [] if sys.platform == "win32" else ["-O3", "-g0", "-fno-wrapv", "-fno-math-errno", "-fopenmp-simd"]
# A store is known by its matrix's bits, so the integrals must round alike in every build.
EXACT = [] if sys.platform == "win32" else ["-ffp-contract=off"]
DIRECTIVES = {"language_level": 3, "boundscheck": False, "wraparound": False, "cdivision": True}

kernels = [
    Extension(
        ".".join(source.with_suffix("").parts),
        [source.as_posix()],
        include_dirs=["ooc_ilu/kernels"],
        depends=[header.as_posix() for header in source.parent.glob("*.h")],
        define_macros=[("Py_LIMITED_API", "0x030B0000")],  # one wheel for Python 3.11 and later
        py_limited_api=True,
        extra_compile_args=FLAGS + EXACT * (source.stem == "integrals"),
    )
    for source in sorted(Path("ooc_ilu").rglob("*.pyx"))
]
setup(
    ext_modules=cythonize(kernels, compiler_directives=DIRECTIVES),
    options={"build_ext": {"parallel": 2}, "bdist_wheel": {"py_limited_api": "cp311"}},
)
