"""Formulas such as `sin(pi*y)`. They are parsed, and never run as Python."""

import ast
import re
import unicodedata
import warnings
from collections.abc import Callable, Mapping, Sequence
from functools import reduce
from itertools import accumulate
from typing import Any

import numpy as np

from learnreg_fem._errors import InputError, suggest
from learnreg_fem._types import Array
from learnreg_fem.formats.limits import FORMULA_LENGTH, FORMULA_NESTING
from learnreg_fem.formats.text import AXES, RAISED, odd_digit

CONSTANTS = {"pi": np.pi, "e": np.e}
FUNCTIONS: dict[str, tuple[Callable[..., Any], int]] = {
    **{
        function.__name__.replace("arc", "a"): (function, 1)
        for function in (
            *(np.sin, np.cos, np.tan, np.asin, np.acos, np.atan, np.sinh, np.cosh, np.tanh),
            *(np.exp, np.log, np.log10, np.sqrt, np.sign, np.floor, np.ceil),
        )
    },
    "abs": (np.abs, 1),
    "atan2": (np.atan2, 2),
    "hypot": (np.hypot, 2),
    "min": (np.minimum, 2),
    "max": (np.maximum, 2),
    "where": (np.where, 3),
}
_OPERATORS: dict[type, Callable[..., Any]] = {
    ast.Add: np.add,
    ast.Sub: np.subtract,
    ast.Mult: np.multiply,
    ast.Div: np.divide,
    ast.Pow: np.power,
    ast.USub: np.negative,
    ast.UAdd: np.positive,
    ast.Lt: np.less,
    ast.LtE: np.less_equal,
    ast.Gt: np.greater,
    ast.GtE: np.greater_equal,
    ast.Eq: np.equal,
    ast.NotEq: np.not_equal,
    ast.Not: np.logical_not,
    ast.And: np.logical_and,
    ast.Or: np.logical_or,
}
_TYPESET = str.maketrans(
    {"^": "**", "−": "-", "·": "*", "⋅": "*", "×": "*", "π": "pi", "≤": "<=", "≥": ">=", "≠": "!="}
)

# A number, a variable, or a function with its number of arguments.
type _Step = float | str | tuple[Callable[..., Any], int]


class Formula:
    """A function of `variables`, or of whichever it names if they are None."""

    def __init__(self, text: str, variables: Sequence[str] | None = AXES) -> None:
        self.text, self._variables = text, variables
        # A stack instead of recursion: a long sum is a deep tree.
        self._steps: list[_Step] = []
        pending = [_parse(text)]
        while pending:
            step, operands = self._translate(pending.pop())
            self._steps.append(step)
            pending.extend(operands)
        self._steps.reverse()

    @property
    def names(self) -> list[str]:
        """The variables that it uses, in lower case."""
        return sorted({step for step in self._steps if isinstance(step, str)})

    @property
    def is_constant(self) -> bool:
        """Whether it uses no variable."""
        return not self.names

    def evaluate(self, variables: Mapping[str, Any]) -> Array:
        """Its values, finite or not."""
        stack: list[Any] = []
        with np.errstate(all="ignore"):
            for step in self._steps:
                if isinstance(step, tuple):
                    function, count = step
                    stack[-count:] = [np.asarray(function(*stack[-count:]), dtype=float)]
                else:
                    stack.append(variables[step] if isinstance(step, str) else step)
        return np.asarray(stack[0], dtype=float)

    def __call__(self, x: Array) -> Array:
        """Its values at coordinates of shape (3, n)."""
        values = self.evaluate(dict(zip(AXES, x, strict=False)))
        values = np.broadcast_to(values, x.shape[1:]).copy()
        if not np.isfinite(values).all():
            point = ", ".join(f"{c:.10g}" for c in x[:, np.argmin(np.isfinite(values))])
            raise InputError(
                f"The formula {self.text!r} is not finite"
                f"{'' if self.is_constant else f' at ({point})'}. "
                "Look for a division by zero, or a root or logarithm of a negative number."
            )
        return values

    def _translate(self, node: ast.expr) -> tuple[_Step, list[ast.expr]]:
        match node:
            case ast.Constant(value=int() | float() as value) if not isinstance(value, bool):
                return (float(value) if abs(value) < 1e308 else np.inf), []
            case ast.Name(id=name) if name in (self._variables or ()):
                return name, []
            case ast.Name(id=name) if self._variables is None and name != "pi":
                return name, []
            case ast.Attribute(value=ast.Name(id=load), attr=part) if self._variables is None:
                return f"{load}.{part}", []
            case ast.Name(id=name) if name in CONSTANTS:
                return CONSTANTS[name], []
            case ast.Name(id=name):
                known = [*(self._variables or ()), *CONSTANTS]
                problem = f"has the unknown name {name!r}. {suggest(name, known)}"
            case ast.UnaryOp(op=op, operand=operand) if type(op) in _OPERATORS:
                return (_OPERATORS[type(op)], 1), [operand]
            case ast.BinOp(left=left, op=op, right=right) if type(op) in _OPERATORS:
                return (_OPERATORS[type(op)], 2), [left, right]
            case ast.BoolOp(op=op, values=values):
                return (lambda *v: reduce(_OPERATORS[type(op)], v), len(values)), values
            case ast.Compare(ops=ops) if all(type(op) in _OPERATORS for op in ops):
                return (_chain(ops), len(ops) + 1), [node.left, *node.comparators]
            case ast.Call(func=ast.Name(id=name)) if name not in FUNCTIONS:
                problem = f"has the unknown function {name!r}. {suggest(name, FUNCTIONS)}"
            case ast.Call(func=ast.Name(id=name), args=arguments, keywords=[]):
                if len(arguments) == FUNCTIONS[name][1]:
                    return FUNCTIONS[name], arguments
                problem = f"gives {name} {len(arguments)} arguments. It takes {FUNCTIONS[name][1]}."
            case ast.Tuple():
                problem = "has a stray comma. Write decimals with a point, vectors as a TOML list."
            case _:
                problem = "may hold only numbers, x, y, z, + - * / ^, < >, and functions like sin."
        raise InputError(f"The formula {self.text!r} {problem}")


def _chain(ops: list[ast.cmpop]) -> Callable[..., Any]:
    """The comparison a < b < c."""
    return lambda *v: reduce(
        np.logical_and, (_OPERATORS[type(op)](v[i], v[i + 1]) for i, op in enumerate(ops))
    )


def _parse(text: str) -> ast.expr:
    if len(text) > FORMULA_LENGTH:
        raise InputError(
            f"The formula has {len(text)} characters, and the limit is {FORMULA_LENGTH}. "
            "Give the values in a table instead."
        )
    if odd := odd_digit(re.sub(f"[{RAISED}]", "", text)):
        raise InputError(f"The formula {text!r} holds {odd!r}. Write numbers in plain digits.")
    powers = re.sub(f"[{RAISED}]+", lambda raised: f"**({raised[0]})", text)
    source = " ".join(unicodedata.normalize("NFKC", powers).translate(_TYPESET).lower().split())
    if max(accumulate((c in "([{") - (c in ")]}") for c in source), default=0) > FORMULA_NESTING:
        raise InputError(f"The formula nests more than {FORMULA_NESTING} brackets. Simplify it.")
    try:
        # Python would drop what follows a # in silence.
        with warnings.catch_warnings(action="ignore"):
            return ast.parse(source.replace("#", "?"), mode="eval").body
    except (SyntaxError, ValueError, RecursionError, MemoryError):
        raise InputError(
            f"Cannot read the formula {text!r}. Check its brackets, and write products with *, "
            "as in 2*sin(pi*x)."
        ) from None
