"""A task's misfit: a pyadjoint reduced functional on one block of our own."""

from collections.abc import Sequence
from contextlib import AbstractContextManager, nullcontext
from typing import Any

import numpy as np
import pyadjoint
from pyadjoint import AdjFloat

from learnreg_fem._errors import InputError
from learnreg_fem._types import Array
from learnreg_fem.fem.loads import Load
from learnreg_fem.misfit.data import DataTerm
from learnreg_fem.misfit.linearization import Linearization
from learnreg_fem.misfit.observations import Observation
from learnreg_fem.misfit.sensitivities import sensitivities
from learnreg_fem.misfit.vector import Vector


class Misfit(pyadjoint.ReducedFunctional):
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
    ) -> None:
        if isinstance(loads, Load) or not loads:
            raise InputError("loads must be a list of at least one Load.")
        self.observation, self.space = observation, observation.model.space
        data = DataTerm(observation, loads, readings, sigma, reference, nuisance, nuisance_sigma)
        control, value = Vector(self.space, self.space.start), AdjFloat(np.nan)
        # A private tape leaves the user's as it was.
        with pyadjoint.set_working_tape(_OneBlockTape()) as tape:
            self._block = MisfitBlock(observation, data.solved, data)
            self._block.add_dependency(control)
            tape.add_block(self._block)
            self._block.add_output(value.create_block_variable())
        super().__init__(value, pyadjoint.Control(control), tape=tape)

    def __call__(self, values: Any) -> AdjFloat:
        return super().__call__(self._wrap(values))

    def hessian(
        self,
        m_dot: Any,
        hessian_input: Any = None,
        evaluate_tlm: bool = False,
        apply_riesz: bool = False,
    ) -> Vector:
        """The Hessian action at the point last evaluated."""
        if self._block.get_outputs()[0].adj_value is None:
            self.derivative()
        # A tape of one block needs no tangent sweep.
        self.controls[0].tlm_value = m_dot = self._wrap(
            m_dot[0] if isinstance(m_dot, list | tuple) else m_dot
        )
        return super().hessian(m_dot, hessian_input, evaluate_tlm, apply_riesz)

    def predicted(self, m: Array) -> Array:
        """The readings that the unknowns `m` give, to be compared with the measured ones.

        They include the reference's offset from the model, and the best nuisance terms.
        """
        predicted = self._block.data.fitted(self._block.at(Vector(self.space, m)).predicted)
        return predicted.reshape(len(predicted), *self.observation.shape)

    def deviation(self, m: Array) -> float:
        """The root mean square of predicted less measured readings, in their own units."""
        return self._block.data.deviation(self._block.at(Vector(self.space, m)).predicted)

    def _gauss_newton_action(self, direction: Array) -> Array:
        point = self._block.at(self.controls[0].tape_value())
        return point.hessian_action(direction, gauss_newton=True)

    def _gauss_newton_rows(self) -> Array | None:
        """R, where RᵀR is the Gauss-Newton Hessian at the point last evaluated, if R is cheap."""
        data = self._block.data
        if not data.is_small:
            return None
        return data.root @ sensitivities(self._block.at(self.controls[0].tape_value()))

    def _forget(self) -> None:
        """Start the next state solve afresh, so that it does not depend on what ran before."""
        self.observation.model._current = None

    def _wrap(self, values: Any) -> Any:
        return Vector(self.space, values) if isinstance(values, np.ndarray) else values


class _OneBlockTape(pyadjoint.Tape):
    """Everything on it is needed. Finding that out takes as long as a solve on a small mesh."""

    def marked_control_dependents(self, controls: Any) -> AbstractContextManager[None]:
        return nullcontext()

    marked_functional_dependencies = marked_control_dependents

    def evaluate_adj(self, last_block: int = 0, markings: bool = False) -> None:
        super().evaluate_adj(last_block)

    def evaluate_tlm(self, markings: bool = False) -> None:
        super().evaluate_tlm()

    def evaluate_hessian(self, markings: bool = False) -> None:
        self.get_blocks()[0].evaluate_hessian()


class MisfitBlock(pyadjoint.Block):
    """All loads' solves and their comparison with the readings, as one step of a tape."""

    def __init__(self, observation: Observation, loads: Sequence[Load], data: DataTerm) -> None:
        super().__init__()
        self._observation, self.data = observation, data
        self._loads = [observation.model._prepare(load) for load in loads]

    def at(self, control: Vector) -> Linearization:
        """The linearisation at `control`, made anew if another task has used the model since."""
        current = self._observation.model._current
        ours = current is not None and current._data is self.data
        # Identity, unlike equality of the local entries, is the same on every rank.
        if ours and current.control is control:
            return current
        guesses = current.states if ours else None
        # Let go of the old matrices before the new ones are made.
        current = self._observation.model._current = None
        point = Linearization(self._observation, self._loads, self.data, control.array, guesses)
        point.control = control
        return point

    def recompute_component(self, inputs: Any, *_: Any) -> AdjFloat:
        return AdjFloat(self.at(inputs[0]).value)

    def evaluate_adj_component(self, inputs: Any, adj_inputs: Any, *_: Any) -> Vector:
        return Vector(inputs[0].space, float(adj_inputs[0]) * self.at(inputs[0]).gradient)

    def evaluate_tlm_component(self, inputs: Any, tlm_inputs: Any, *_: Any) -> float:
        return inputs[0].space._dot(self.at(inputs[0]).gradient, tlm_inputs[0].array)

    def evaluate_hessian_component(
        self, inputs: Any, hessian_inputs: Any, adj_inputs: Any, block_variable: Any, *_: Any
    ) -> Vector:
        point = self.at(inputs[0])
        action = point.hessian_action(block_variable.tlm_value.array)
        if (first := float(adj_inputs[0])) != 1:
            action *= first
        if second := float(hessian_inputs[0]):
            action += second * point.gradient
        return Vector(inputs[0].space, action)
