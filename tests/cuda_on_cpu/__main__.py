"""`python -m cuda_on_cpu MODULE [ARGUMENTS]` runs a module with the emulator loaded."""

import runpy
import sys

from . import install

install()
del sys.argv[0]
runpy.run_module(sys.argv[0], run_name="__main__", alter_sys=True)
