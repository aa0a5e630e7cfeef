"""PETSc solvers for the state, tangent and adjoint equations."""
