"""A task's misfit, as users make it and as the solvers get it."""

from collections.abc import Sequence
from typing import Any

from learnreg_fem._errors import InputError
from learnreg_fem._types import Array
from learnreg_fem.fem.loads import Load
from learnreg_fem.fem.space import CoefficientSpace
from learnreg_fem.misfit.block import BlockFunctional, MisfitBlock
from learnreg_fem.misfit.cost import Cost
from learnreg_fem.misfit.data import DataTerm, checked_recording
from learnreg_fem.misfit.known import Known, KnownTerm
from learnreg_fem.misfit.observations.base import Observation, forward_of
from learnreg_fem.misfit.readings import ReadingsCost
from learnreg_fem.misfit.vector import Vector


class Misfit(BlockFunctional):
    """m ↦ ½ Σ over `loads` of ‖(observed state − readings) / sigma‖².

    `readings` are laid out as `observation.predict` returns them, and NaN marks a missing one.
    `sigma` is one noise level, or one per reading. Calls take the unknowns m as an array or as
    the control's type; derivatives come as the control's type, which holds an `array`.

    `reference` holds the readings of a specimen whose coefficient is the space's initial value.
    Changes from it are then fitted, so that errors common to both recordings cancel.

    `nuisance` lists errors of known shape, each laid out like the readings: `[reference]` allows
    for a drift in gain. Whatever sum of them fits best is taken off the residual. Where
    `nuisance_sigma` gives a term's typical amount, an amount a costs ½ (a / nuisance_sigma)²,
    which makes the term correlated noise.

    `known` values of the coefficient, as from boreholes, each add ½ (difference / its sigma)².
    """

    def __init__(
        self,
        observation: Observation,
        loads: Sequence[Load],
        readings: Array,
        *,
        sigma: float | Array | None = None,
        reference: Array | None = None,
        nuisance: Sequence[Array] | Array = (),
        nuisance_sigma: float | Sequence[float] | Array | None = None,
        known: Known | Sequence[Known] = (),
    ) -> None:
        if isinstance(loads, Load) or not loads:
            raise InputError("loads must be a list of at least one Load.")
        self.observation, self.space = observation, observation.model.space
        forward, space = forward_of(observation, loads), self.space
        recording = checked_recording(
            space.domain.comm,
            (len(loads), *observation.shape),
            readings,
            sigma,
            reference,
            lambda: observation.predict(space.physical(space.start), loads),
            nuisance,
            nuisance_sigma,
        )
        known = [known] if isinstance(known, Known) else known
        self._forward = forward
        self._data = data = DataTerm(forward.probe, forward.mixing, recording)
        forward, recording = forward.condensed(recording)
        if forward is not self._forward:
            data = DataTerm(forward.probe, forward.mixing, recording)
        self._block = MisfitBlock(forward, data, KnownTerm(space, known) if len(known) else None)
        super().__init__(self._block)

    def predicted(self, m: Array) -> Array:
        """The readings that the unknowns `m` give, to be compared with the measured ones.

        They include the reference's offset from the model, and the best nuisance terms.
        """
        predicted = self._data.fitted(self._predict(m))
        return predicted.reshape(len(predicted), *self.observation.shape)

    def deviation(self, m: Array) -> float:
        """The root mean square of predicted less measured readings, in their own units."""
        return self._data.deviation(self._predict(m))

    def _predict(self, m: Array) -> Array:
        control = Vector(self.space, m)
        if self._block.forward is self._forward:
            return self._block.at(control).predicted
        return self._forward.predict(control.array)


def cost_of(misfit: Any, space: CoefficientSpace) -> Cost:
    """The one way from a `Misfit`, or from a user's pyadjoint functional, to the solvers."""
    if not isinstance(misfit, Misfit):
        return Cost(misfit, space)
    if misfit.space is not space:
        raise InputError("The misfit and the regularizer must use the same CoefficientSpace.")
    description = {"model": misfit.observation.model.name, "observation": misfit.observation.kind}
    return ReadingsCost(misfit, misfit._block, description)  # noqa: SLF001
