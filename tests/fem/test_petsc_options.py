"""Solver options from PETSc's database are obeyed, and only misspelt ones are reported."""

import os
import sys

from launch import launch

PROGRAM = """
import learnreg_fem as lr
from ufl import dot, dx, grad

space = lr.CoefficientSpace(lr.unit_domain(2, 8))
model = lr.Model(space, lambda y, v, u: u * (1 + y**2) * dot(grad(y), grad(v)) * dx(degree=1))
model.solve(1.0, lr.Load(dirichlet={"boundary": lambda x: x[0]}))
"""


def solve_with(options, **expected):
    environment = os.environ | {"PETSC_OPTIONS": options}
    return launch(sys.executable, "-c", PROGRAM, env=environment, **expected)


def test_only_a_misspelt_option_is_reported():
    out = solve_with("-state_pc_type lu -state_snes_max_it 30 -state_ksp_tipe cg").stdout
    (line,) = (line for line in out.splitlines() if line.startswith("Option left"))
    assert "ksp_tipe" in line


def test_options_reach_the_linear_solver():
    result = solve_with("-state_pc_type none -state_ksp_max_it 1", status=1)
    assert "ConvergenceError" in result.stderr
