"""Values of the coefficient that are known at a few points, such as boreholes."""

import copy
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, Self

import numpy as np
from scipy import sparse

from learnreg_fem._errors import InputError, require_choice
from learnreg_fem._types import Array
from learnreg_fem.fem.dofs import add_up
from learnreg_fem.fem.space import CoefficientSpace, algebra_of
from learnreg_fem.mesh.points import locate

# The error of a value that comes without one, relative to it or to the coefficient's typical size.
# It is small enough to hold against any regularizer, and lets two values share a cell.
_DEFAULT_ERROR = 0.01


@dataclass(frozen=True, eq=False)
class Known:
    """The coefficient's `values` at `points` of shape (n, dim), in physical units.

    `sigma` is their standard deviation, one for all or one each; where it is None or NaN, 1%.
    `name` says which coefficient, if there are several. Every rank gives all points.
    """

    points: Any
    values: Any
    sigma: Any = None
    name: str | None = None


class KnownTerm:
    """½‖rows m − targets‖², with a row for each known value, divided by its error."""

    def __init__(self, space: CoefficientSpace, known: Sequence[Known]) -> None:
        self._comm = algebra_of(space).comm
        rows, targets = zip(*(_weighted_rows(space, part) for part in known), strict=True)
        self.rows, self._targets = sparse.vstack(rows, format="csr"), np.concatenate(targets)
        self._transpose = self.rows.T

    def residual(self, m: Array) -> Array:
        """How many standard deviations `m` is off at each point."""
        return add_up(self._comm, self.rows @ m) - self._targets

    def value(self, m: Array) -> float:
        """The term."""
        return float(np.sum(self.residual(m) ** 2)) / 2

    def gradient(self, m: Array) -> Array:
        """Its derivative."""
        return self._transpose @ self.residual(m)

    def hessian_action(self, direction: Array) -> Array:
        """Its Hessian times `direction`."""
        return self._transpose @ add_up(self._comm, self.rows @ direction)

    def simulated(self, truth: Array, rng: np.random.Generator) -> Self:
        """The term for a specimen with the unknowns `truth`."""
        other = copy.copy(self)
        targets = self._targets + self.residual(truth) + rng.standard_normal(len(self._targets))
        vars(other).update(_targets=targets)
        return other


def _weighted_rows(space: CoefficientSpace, known: Known) -> tuple[sparse.sparray, Array]:
    if not isinstance(known, Known):
        raise InputError(f"known holds {known!r}. Give a Known(points, values), or a list of them.")
    name = space.names[0] if known.name is None and len(space.names) == 1 else known.name
    require_choice("coefficient of known values", name, space.names)
    index, algebra = space.names.index(str(name)), algebra_of(space)
    evaluation = locate(space.domain, known.points).evaluation(space.function_space)
    count, logarithmic = evaluation.shape[0], space.transforms[index] == "log"
    try:
        values = np.broadcast_to(np.asarray(known.values, dtype=float), count)
        sigma = np.broadcast_to(np.asarray(known.sigma, dtype=float), count)
    except ValueError:
        raise InputError(f"Give one known value and sigma, or one for each of {count}.") from None
    lower, upper = (
        space.gather(s).reshape(len(space.names), -1) for s in (space.lower, space.upper)
    )
    limits = np.array([lower[index].min(), upper[index].max()])
    low, high = np.exp(limits) * (1 - 1e-12, 1 + 1e-12) if logarithmic else limits
    if (bad := ~((values >= low) & (values <= high)) | (logarithmic & (values <= 0))).any():
        raise InputError(
            f"The known value {values[bad][0]:g} of {name!r} is outside its bounds "
            f"({low:g}, {high:g}). Correct it, or widen the bounds."
        )
    if not count or (sigma <= 0).any() or np.isinf([values, sigma]).any():
        raise InputError(f"Known values of {name!r} need a point, and a finite, positive sigma.")
    errors = sigma / values if logarithmic else sigma
    errors = np.where(np.isnan(errors), _DEFAULT_ERROR * algebra.typical[index], errors)
    rows, local = [], np.zeros((len(space.names), algebra.dofs.local))
    for number, error in enumerate(errors):
        local[index] = evaluation[[number]].toarray()[0] / error
        rows.append(sparse.csr_array(algebra.collect(local)[None]))
    return sparse.vstack(rows), (np.log(values) if logarithmic else values) / errors
