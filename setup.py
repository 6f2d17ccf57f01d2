"""Builds the Cython core. Everything else about the package is in pyproject.toml."""

import os
import sys
from pathlib import Path

import numpy as np
from Cython.Build import cythonize
from setuptools import Extension, setup
from setuptools.command.build_ext import build_ext

CORE = Path("softbart/_core")
HEADERS = CORE / "kernels"
NUMPY = Path(np.get_include()).parent
WINDOWS = sys.platform == "win32"

# No -march=native: kernels are chosen at run time. No -ffast-math: the gate's rounding
# trick needs IEEE arithmetic, and some compilers change the whole process's float mode.
GCC = ["-O3", "-g0", "-fno-math-errno", "-Wall"]
FLAGS = {
    "msvc": ["/O2", "/Zc:preprocessor"],
    # gcc does not align Windows' stack for AVX.
    "mingw32": [*GCC, "-DMS_WIN64=", "-Wa,-muse-unaligned-vector-move"],
}


class Build(build_ext):
    def build_extension(self, extension: Extension) -> None:
        kind = self.compiler.compiler_type
        extension.extra_compile_args = FLAGS.get(kind, GCC)
        extension.extra_link_args = ["-static"] if kind == "mingw32" else []
        super().build_extension(extension)


extensions = [
    Extension(
        ".".join(source.with_suffix("").parts),
        [source.as_posix()],
        depends=[header.as_posix() for header in HEADERS.glob("*.h")],
        include_dirs=[np.get_include(), HEADERS.as_posix()],
        library_dirs=[str(NUMPY / "lib"), str(NUMPY.parent / "random" / "lib")],
        libraries=["npyrandom", "npymath"] + ([] if WINDOWS else ["m"]),
        define_macros=[("NPY_NO_DEPRECATED_API", "NPY_1_7_API_VERSION")],
    )
    for source in sorted(CORE.rglob("*.pyx"))
]

setup(
    ext_modules=cythonize(
        extensions,
        build_dir="build/cython",
        compiler_directives={
            "language_level": 3,
            "boundscheck": False,
            "cdivision": True,
            "auto_pickle": False,
        },
    ),
    cmdclass={"build_ext": Build},
    options={"build_ext": {"parallel": os.cpu_count()}},
)
