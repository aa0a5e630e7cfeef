"""The map from the unknowns m to the readings z, as the pyadjoint block needs it."""

from abc import ABC, abstractmethod
from collections.abc import Sequence

from learnreg_fem._types import Array
from learnreg_fem.fem.loads import Load
from learnreg_fem.misfit.data import DataTerm, Recording
from learnreg_fem.misfit.probe import Probe


class Linearization(ABC):
    """c(z(m)) at one m: the `predicted` z, the `value` c, and c's derivative in z, `weighted`."""

    def __init__(self, data: DataTerm, predicted: Array) -> None:
        self.data, self.predicted = data, predicted
        self.value, self.weighted = data.compare(predicted)
        # Whatever the caller knows this point by.
        self.control: object = None

    @property
    @abstractmethod
    def gradient(self) -> Array:
        """The derivative in the unknowns."""

    @abstractmethod
    def hessian_action(self, direction: Array, *, gauss_newton: bool = False) -> Array:
        """The Hessian times `direction`, or its part z′ᵀ c″ z′."""

    @abstractmethod
    def sensitivities(self) -> Array:
        """z′, with a row for each entry of z. Only for a probe that has sensors."""


class Forward(ABC):
    """The readings of `probe` under `loads`.

    z has a flat row for each of `solved`: the loads of which all others are sums, by `mixing`.
    """

    def __init__(self, probe: Probe, loads: Sequence[Load]) -> None:
        self.probe = probe
        self.solved, self.mixing = probe.independent(loads)

    @abstractmethod
    def predict(self, m: Array) -> Array:
        """z."""

    @abstractmethod
    def linearize(self, m: Array, data: DataTerm, previous: Linearization | None) -> Linearization:
        """Solve at `m`, perhaps from the states of the `previous` point, which is then void."""

    def condensed(self, recording: Recording) -> tuple["Forward", Recording]:
        """The same readings as fewer numbers with independent errors, where theirs are not."""
        return self, recording

    @property
    def has_cheap_rows(self) -> bool:
        """Whether `sensitivities` are worth their cost at each step of Newton's method."""
        return False
