"""Compile the kernels. Everything else about the package is in pyproject.toml."""

import os
import sys
from pathlib import Path

from Cython.Build import cythonize
from setuptools import Extension, setup
from setuptools.command.build_ext import build_ext

STABLE_ABI = ("Py_LIMITED_API", "0x030B0000")  # one wheel for Python 3.11 and later
DIRECTIVES = {"language_level": 3, "boundscheck": False, "wraparound": False, "cdivision": True}
# Cython's own code for memoryviews is most of a small kernel. It is compiled once, as this module.
SHARED = "ooc_ilu.kernels._shared"
JOBS = min(os.cpu_count() or 1, 8)

# Python's own flags let integers wrap, and then a loop over x[offset + j] is compiled as a gather.
FLAGS = ["-O3", "-g0", "-fno-wrapv", "-fno-math-errno", "-fopenmp-simd"]
FURTHER_FLAGS = {
    "integrals": ["-ffp-contract=off"],  # a store is known by its matrix's bits, so these round alike in every build
    "tiles": ["-ffp-contract=off"],
    "sweep": ["--param=inline-unit-growth=200"],  # or GCC runs out of room to inline the steps of slim panels
    "_shared": ["-O1"],  # it has no loop over numbers
}
# C's own complex product calls a library to look for infinities, at several times the cost.
PLAIN_COMPLEX = ("CYTHON_CCOMPLEX", "0")
FURTHER_MACROS = {"ic": [PLAIN_COMPLEX], "ilu0": [PLAIN_COMPLEX]}


def kernel(source: Path) -> Extension:
    flags = FLAGS + FURTHER_FLAGS.get(source.stem, [])
    return Extension(
        ".".join(source.with_suffix("").parts),
        [source.as_posix()],
        include_dirs=["ooc_ilu/kernels"],
        depends=[header.as_posix() for header in source.parent.glob("*.h")],
        define_macros=FURTHER_MACROS.get(source.stem, []),
        py_limited_api=True,
        extra_compile_args=[] if sys.platform == "win32" else flags,
    )


class BuildKernels(build_ext):
    """Runs Cython only when the kernels are built, and not each time that pip asks for the metadata."""

    def build_extensions(self) -> None:
        translated = cythonize(
            self.extensions, nthreads=JOBS, compiler_directives=DIRECTIVES, shared_utility_qualified_name=SHARED
        )
        c_files = {extension.name: extension.sources for extension in translated}
        for extension in self.extensions:
            extension.sources = c_files[extension.name]
        # Set on the compiler, where nothing in a kernel's source can replace it.
        self.compiler.define_macro(*STABLE_ABI)
        self.parallel = JOBS  # as an option, it would not reach an editable build
        super().build_extensions()


if __name__ == "__main__":  # where processes are spawned, Cython's workers import this file
    sources = [Path(*SHARED.split(".")).with_suffix(".c"), *sorted(Path("ooc_ilu").rglob("*.pyx"))]
    setup(
        ext_modules=[kernel(source) for source in sources],
        cmdclass={"build_ext": BuildKernels},
        options={"bdist_wheel": {"py_limited_api": "cp311"}},
    )
