"""Compile the kernels. Everything else about the package is in pyproject.toml."""

import sys
from pathlib import Path

from Cython.Build import cythonize
from setuptools import Extension, setup

FLAGS = [] if sys.platform == "win32" else ["-O3", "-g0", "-fno-math-errno"]
DIRECTIVES = {"language_level": 3, "boundscheck": False, "wraparound": False, "cdivision": True}

kernels = [
    Extension(f"ooc_ilu.kernels.{source.stem}", [source.as_posix()], extra_compile_args=FLAGS)
    for source in sorted(Path("ooc_ilu/kernels").glob("*.pyx"))
]
setup(
    ext_modules=cythonize(kernels, compiler_directives=DIRECTIVES),
    options={"build_ext": {"parallel": 2}},
)
