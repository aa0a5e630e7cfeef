"""Numbers, units and regularizers, as the pages name them."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from learnreg_fem.study.file.problem import Problem

# In a comparison of errors, and in a sentence.
LABELS = {
    "patches": "learned",
    "density": "learned",
    "mlp": "learned",
    "matern": "Matérn",
    "tv": "tuned TV",
    "h1": "tuned H1",
    "l2": "tuned L2",
}
REGULARIZERS = {
    "patches": "the patch energy",
    "matern": "the Matérn prior",
    "density": "the learned density",
    "mlp": "the learned network",
    "tv": "total variation",
    "h1": "smoothing (H1)",
    "l2": "damping (L2)",
}


@dataclass(frozen=True)
class Quantity:
    """A coefficient. If it is `logarithmic`, differences of its unknowns are factors."""

    name: str
    unit: str | None
    logarithmic: bool

    @classmethod
    def all_of(cls, problem: Problem) -> list[Self]:
        """The study's coefficients."""
        unit = problem.settings.coefficient.unit
        return [
            cls(name, unit.get(name) if isinstance(unit, dict) else unit, transform == "log")
            for name, transform in zip(problem.names, problem.space.transforms, strict=True)
        ]

    @property
    def label(self) -> str:
        """The name with the unit."""
        return with_unit(self.name, self.unit)

    def value(self, m: float) -> str:
        """An unknown in physical units."""
        return number(np.exp(m) if self.logarithmic else m)

    def gap(self, distance: float) -> str:
        """A distance between unknowns in physical terms."""
        if not self.logarithmic:
            return number(distance, self.unit)
        factor = np.exp(distance)
        return percent(factor - 1) if factor < 1.5 else f"a factor of {number(factor, digits=2)}"


def with_unit(name: str, unit: str | None) -> str:
    """The label of an axis or a column."""
    return f"{name} ({unit})" if unit else name


def capital(text: str) -> str:
    """With a capital first letter, and the others as they are."""
    return text[:1].upper() + text[1:]


def number(value: float, unit: str | None = None, *, digits: int = 3) -> str:
    """Rounded to `digits`, with an exponent only in place of many zeros."""
    rounded = float(f"{value:.{digits}g}")
    if rounded and np.isfinite(rounded) and not 1e-4 <= abs(rounded) < 10.0 ** max(digits, 6):
        text = np.format_float_scientific(rounded, trim="-", exp_digits=1).replace("+", "")
    else:
        text = np.format_float_positional(rounded + 0.0, trim="-")
    return f"{text} {unit}" if unit else text


def percent(share: float | None) -> str:
    """With at least two significant digits, so that small errors can be told apart."""
    if share is None or not abs(share) < 1000:
        return "–"
    return f"{share:.1%}" if abs(share) >= 0.01 else f"{number(100 * share, digits=2)}%"


def counted(count: int, noun: str) -> str:
    """Such as "1 sample" and "1,200 samples"."""
    return f"{count:,} {noun}{'' if count == 1 else 's'}"
