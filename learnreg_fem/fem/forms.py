"""The symbolic side: every form that the solves need is derived here from the residual."""

from collections.abc import Sequence

import ufl
from dolfinx import fem
from ufl.algorithms import estimate_total_polynomial_degree, expand_derivatives

from learnreg_fem.fem.assembly import MatrixAssembler


def in_unknowns(form: ufl.Form, m: Sequence[fem.Function], transforms: Sequence[str]) -> ufl.Form:
    """Fix the quadrature of a form written in physical coefficients, then substitute u = exp m.

    Left to itself, UFL picks another rule for each derivative, and they stop matching.
    """
    integrals = []
    for integral in form.integrals():
        degree = estimate_total_polynomial_degree(expand_derivatives(integral.integrand()))
        rule = {"quadrature_degree": max(degree, 1), **integral.metadata()}
        integrals.append(integral.reconstruct(metadata=rule))
    logarithms = [f for f, transform in zip(m, transforms, strict=True) if transform == "log"]
    return ufl.replace(ufl.Form(integrals), {f: ufl.exp(f) for f in logarithms})


def differentiate(form: ufl.Form, function: fem.Function) -> ufl.Form:
    """The derivative of `form`, with one more argument. It is empty where it vanishes."""
    if function not in form.coefficients():
        return ufl.Form([])
    argument = ufl.Argument(function.function_space, len(form.arguments()))
    return expand_derivatives(ufl.derivative(form, function, argument))


def assembler_for(form: ufl.Form) -> MatrixAssembler | None:
    """An assembler, unless the form vanishes."""
    return None if form.empty() else MatrixAssembler(form)


class SecondDerivatives:
    """The blocks of the Hessian of a Lagrangian in (y, m₁, m₂, …); those that vanish are None."""

    def __init__(self, lagrangian: ufl.Form, y: fem.Function, m: Sequence[fem.Function]) -> None:
        by_state = differentiate(lagrangian, y)
        self.yy = assembler_for(differentiate(by_state, y))
        self.ym = [assembler_for(differentiate(by_state, f)) for f in m]
        self.mm = [
            [assembler_for(differentiate(differentiate(lagrangian, f), g)) for g in m] for f in m
        ]
