"""Builds the Cython core. Everything else about the package is in pyproject.toml."""

import os
import sys
from pathlib import Path

import numpy as np
from Cython.Build import cythonize
from setuptools import Extension, setup

CORE = Path("softbart/_core")
HEADERS = CORE / "kernels"
NUMPY = Path(np.get_include()).parent
WINDOWS = sys.platform == "win32"

# No -march=native: kernels are chosen at run time. No -ffast-math: the gate's rounding
# trick needs IEEE arithmetic, and some compilers change the whole process's float mode.
FLAGS = ["/O2", "/Zc:preprocessor"] if WINDOWS else ["-O3", "-g0", "-fno-math-errno", "-Wall"]

extensions = [
    Extension(
        ".".join(source.with_suffix("").parts),
        [source.as_posix()],
        depends=[header.as_posix() for header in HEADERS.glob("*.h")],
        include_dirs=[np.get_include(), HEADERS.as_posix()],
        library_dirs=[str(NUMPY / "lib"), str(NUMPY.parent / "random" / "lib")],
        libraries=["npyrandom", "npymath"] + ([] if WINDOWS else ["m"]),
        define_macros=[("NPY_NO_DEPRECATED_API", "NPY_1_7_API_VERSION")],
        extra_compile_args=FLAGS,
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
    options={"build_ext": {"parallel": os.cpu_count()}},
)
