"""Compiles the hot modules where there is a C compiler. `TURNOUT_COMPILE=0` skips that."""

import sys
from pathlib import Path

from setuptools import setup

sys.path.insert(0, str(Path(__file__).parent))

from compiling.extensions import BuildHotModules, extensions

setup(ext_modules=extensions(), cmdclass={"build_ext": BuildHotModules})
