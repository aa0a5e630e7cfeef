"""A correction to dolfinx-adjoint 0.4.0, whose Hessian actions are wrong on a partitioned mesh.

Its solve blocks add several forms into one vector, and after each one add the ghosts' entries to
their owners. From the second form on, the ghosts hold copies of the sum so far, which then count
twice. Training on such a Hessian would go wrong without a sign.
"""

import sys
from typing import Any


def repair_dolfinx_adjoint() -> None:
    """Make the solve blocks clear the ghosts before each form, if that version is in use."""
    if getattr(sys.modules.get("dolfinx_adjoint"), "__version__", None) == "0.4.0":
        solvers: Any = sys.modules["dolfinx_adjoint.blocks.solvers"]
        solvers.assemble_compiled_form = _assemble


def _assemble(form: Any, tensor: Any = None) -> Any:
    if tensor is not None:
        tensor.array[tensor.index_map.size_local * tensor.block_size :] = 0
    return sys.modules["dolfinx_adjoint.blocks.assembly"].assemble_compiled_form(form, tensor)
