"""What every observation offers its user."""

from collections.abc import Callable, Sequence

from learnreg_fem._types import Array
from learnreg_fem.fem.loads import Load
from learnreg_fem.fem.model import Model
from learnreg_fem.fem.space import Values
from learnreg_fem.misfit.forward import Forward
from learnreg_fem.misfit.probe import Probe
from learnreg_fem.misfit.steady import SteadyForward


class Observation:
    """Readings at `points`, of each of `components`.

    Readings have shape (loads, points), or (loads, components, points) for several components.
    On a partitioned mesh a rank holds those of its own `points`.
    """

    kind: str

    def __init__(
        self,
        model: Model,
        probe: Probe,
        forward: Callable[[Probe, Sequence[Load]], Forward] = SteadyForward,
    ) -> None:
        self.model, self._probe, self._forward = model, probe, forward
        self.points: Array = probe.points
        self.components: tuple[str, ...] = probe.components

    @property
    def shape(self) -> tuple[int, ...]:
        """The shape of one load's readings."""
        count = len(self.components)
        return (len(self.points),) if count == 1 else (count, len(self.points))

    def predict(self, coefficient: Values, loads: Sequence[Load]) -> Array:
        """The noise-free readings for physical coefficient values."""
        forward = forward_of(self, loads)
        z = forward.predict(self.model.space.unknowns(coefficient))
        return (z if forward.mixing is None else forward.mixing @ z).reshape(
            len(loads), *self.shape
        )

    def gather(self, values: Array) -> Array:
        """All ranks' `values`, with points along the last axis, in a partition-free order."""
        return self._probe.numbering.gather(values.T).T

    def scatter(self, whole: Array) -> Array:
        """This rank's part of what `gather` returned."""
        return self._probe.numbering.scatter(whole.T).T


def forward_of(observation: Observation, loads: Sequence[Load]) -> Forward:
    """The side of an observation that a misfit uses."""
    return observation._forward(observation._probe, loads)  # noqa: SLF001
