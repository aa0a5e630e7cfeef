"""An earlier home of the names in `learnreg_fem.mesh`, for programs that import them from here."""

from learnreg_fem.mesh import *  # noqa: F403
from learnreg_fem.mesh import __all__  # noqa: F401
