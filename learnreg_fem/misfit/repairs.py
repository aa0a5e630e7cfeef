"""A correction to dolfinx-adjoint 0.4.0, whose Hessian actions are wrong on a partitioned mesh.

Its solve blocks add several forms into one vector, and after each one add the ghosts' entries to
their owners. From the second form on, the ghosts hold copies of the sum so far, which then count
twice. Training on such a Hessian would go wrong without a sign.
"""

import sys
import warnings
from typing import Any

from learnreg_fem._errors import LearnregWarning


def repair_dolfinx_adjoint() -> None:
    """Make the solve blocks clear the ghosts before each form, or warn of another version."""
    if "dolfinx_adjoint" not in sys.modules:
        return
    if (version := sys.modules["dolfinx_adjoint"].__version__) == "0.4.0":
        solvers: Any = sys.modules["dolfinx_adjoint.blocks.solvers"]
        solvers.assemble_compiled_form = _assemble
    else:
        warnings.warn(
            f"The Hessian of dolfinx-adjoint {version} is untested on a partitioned mesh, where "
            "that of 0.4.0 needs a correction. Check it with verify(), or install 0.4.0.",
            LearnregWarning,
            stacklevel=2,
        )


def _assemble(form: Any, tensor: Any = None) -> Any:
    if tensor is not None:
        tensor.array[tensor.index_map.size_local * tensor.block_size :] = 0
    return sys.modules["dolfinx_adjoint.blocks.assembly"].assemble_compiled_form(form, tensor)
