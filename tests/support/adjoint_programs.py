"""Programs written with dolfinx-adjoint alone."""

from contextlib import contextmanager

import dolfinx_adjoint
import pyadjoint
import ufl
from dolfinx import fem

# Importing dolfinx-adjoint turns annotation on for the whole process.
pyadjoint.pause_annotation()

DIRECT = {"ksp_type": "preonly", "pc_type": "lu", "pc_factor_mat_solver_type": "mumps"}
NEWTON = {"snes_rtol": 1e-13, "snes_stol": 1e-12, "snes_error_if_not_converged": True}
ADJOINT = {"adjoint_petsc_options": DIRECT, "tlm_petsc_options": DIRECT}


@contextmanager
def recording():
    with pyadjoint.set_working_tape(pyadjoint.Tape()) as tape:
        pyadjoint.continue_annotation()
        try:
            yield tape
        finally:
            pyadjoint.pause_annotation()


def function(space, owned):
    result = dolfinx_adjoint.Function(space.function_space)
    result.x.array[: len(owned)] = owned
    result.x.scatter_forward()
    return result


def misfit(space, residual, readings, *, linear=True, controls=None, newton=NEWTON):
    """½‖y − readings‖², where residual(y, v, *controls) = 0 and y = 0 on the boundary."""
    state = space.function_space
    facets = space.domain.group("boundary")
    dofs = fem.locate_dofs_topological(state, facets.dimension, facets.entities)
    settings = {"bcs": [fem.dirichletbc(0.0, dofs, state)], **ADJOINT}
    controls = controls or [
        function(space, row) for row in space.start.reshape(len(space.names), -1)
    ]
    y, v = dolfinx_adjoint.Function(state), ufl.TestFunction(state)
    with recording() as tape:
        if linear:
            sides = ufl.system(residual(ufl.TrialFunction(state), v, *controls))
            problem = dolfinx_adjoint.LinearProblem(*sides, u=y, petsc_options=DIRECT, **settings)
        else:
            problem = dolfinx_adjoint.NonlinearProblem(
                residual(y, v, *controls), y, petsc_options=DIRECT | newton, **settings
            )
        problem.solve()
        value = dolfinx_adjoint.assemble_scalar((y - function(space, readings)) ** 2 / 2 * ufl.dx)
    functional = pyadjoint.ReducedFunctional(
        value, list(map(pyadjoint.Control, controls)), tape=tape
    )
    # The tape holds the problem only weakly.
    functional.problem = problem
    return functional
