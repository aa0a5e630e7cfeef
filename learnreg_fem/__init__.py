"""Regularizers for PDE coefficient identification, learned from examples.

The names here, in `mesh`, in `models` and in `study` are the public API. All other modules are
private.
"""

import lazy_loader

from learnreg_fem import _libraries

__version__ = "0.1.0"

_libraries.load_mpi_library()

# The names in `__init__.pyi` load on first use, so `learnreg --help` need not wait for DOLFINx.
__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
