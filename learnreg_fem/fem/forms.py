"""The symbolic side: every form that the solves need is derived here from the residual."""

import inspect
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import ufl
from dolfinx import fem
from ufl.algorithms import estimate_total_polynomial_degree, expand_derivatives
from ufl.algorithms.check_arities import ArityMismatch, check_form_arity
from ufl.algorithms.remove_complex_nodes import remove_complex_nodes

from learnreg_fem._errors import InputError
from learnreg_fem._parallel import together
from learnreg_fem._subdomains import on_shared_subdomains
from learnreg_fem.fem.assembly import MatrixAssembler
from learnreg_fem.mesh.domain import require_outer


def call(
    function: Callable[..., Any],
    what: str,
    leading: Mapping[str, Any],
    names: Sequence[str],
    coefficients: Sequence[fem.Function],
) -> Any:
    """A user's `function` of the `leading` arguments and the coefficients with these `names`."""
    arguments = [*leading.values(), *coefficients]
    # A UFL form is callable too, and the likeliest mistake.
    if isinstance(function, ufl.Form | ufl.core.expr.Expr) or not _accepts(function, arguments):
        raise InputError(
            f"The {what} must be a function of ({', '.join([*leading, *names])}), with one "
            "argument for each coefficient of the space."
        )
    with together(coefficients[0].function_space.mesh.comm):
        return function(*arguments)


def require_linear(form: Any, test: ufl.Argument) -> None:
    """Raise unless each term of `form` is linear in `test`.

    The compiler would find out on rank 0 alone, and leave the other ranks waiting.
    """
    if not isinstance(form, ufl.Form):
        raise InputError(
            f"The residual returned a {type(form).__name__}, not a UFL form. "
            "Multiply each term by a measure, such as dx."
        )
    try:
        check_form_arity(remove_complex_nodes(expand_derivatives(form)), (test,))
    except ArityMismatch:
        raise InputError(
            "Each term of the residual must be linear in the test function v. Use the y and v "
            "that the residual is given, and no trial function."
        ) from None


def vanishes(form: Any) -> bool:
    """Whether UFL can tell that `form` is zero."""
    return not isinstance(form, ufl.Form) or form.empty() or expand_derivatives(form).empty()


def in_unknowns(form: ufl.Form, m: Sequence[fem.Function], transforms: Sequence[str]) -> ufl.Form:
    """Fix the quadrature of a form written in physical coefficients, then substitute u = exp m.

    Left to itself, UFL picks another rule for each derivative, and they stop matching.
    """
    comm = m[0].function_space.mesh.comm
    for integral in form.integrals():
        require_outer(comm, integral.subdomain_data(), integral.subdomain_id(), "boundary term")
    integrals = []
    # A derivative may lose the one term whose measure has the tags.
    for integral in on_shared_subdomains(form).integrals():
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


def _accepts(function: Any, arguments: Sequence[Any]) -> bool:
    try:
        inspect.signature(function).bind(*arguments)
    except TypeError:
        return False
    return True
