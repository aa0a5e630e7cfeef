"""Our pyadjoint block, and the reduced functional on a tape that holds it alone."""

from contextlib import AbstractContextManager, nullcontext
from typing import Any

import numpy as np
import pyadjoint
from pyadjoint import AdjFloat

from learnreg_fem._types import Array
from learnreg_fem.fem.space import algebra_of
from learnreg_fem.misfit.data import DataTerm
from learnreg_fem.misfit.forward import Forward, Linearization
from learnreg_fem.misfit.known import KnownTerm
from learnreg_fem.misfit.vector import Vector

_NOTHING = nullcontext()


class MisfitBlock(pyadjoint.Block):
    """All loads' solves and their comparison with the readings, as one step of a tape."""

    def __init__(self, forward: Forward, data: DataTerm, known: KnownTerm | None) -> None:
        super().__init__()
        self.forward, self.data, self.known = forward, data, known
        # A known value counts as one reading does, whatever the unit of length.
        self._share = 1.0 if known is None else data.share
        self.equation = forward.probe.equation

    def at(self, control: Vector) -> Linearization:
        """The linearisation at `control`, made anew if another task has used the model since."""
        current = self.equation.current
        if current is not None and current.data is not self.data:
            current = None
        # Identity, unlike equality of the local entries, is the same on every rank.
        if current is None or current.control is not control:
            self.equation.current = None
            current = self.forward.linearize(control.array, self.data, current)
            self.equation.current, current.control = current, control
        return current

    def gradient(self, control: Vector) -> Array:
        """The derivative at `control`."""
        gradient = self.at(control).gradient
        if self.known is None:
            return gradient
        return gradient + self._share * self.known.gradient(control.array)

    def action(self, control: Vector, direction: Array, *, gauss_newton: bool = False) -> Array:
        """The Hessian at `control`, or its Gauss-Newton part, times `direction`."""
        action = self.at(control).hessian_action(direction, gauss_newton=gauss_newton)
        if self.known is None:
            return action
        return action + self._share * self.known.hessian_action(direction)

    def recompute_component(self, inputs: Any, *_: Any) -> AdjFloat:
        known = 0 if self.known is None else self._share * self.known.value(inputs[0].array)
        return AdjFloat(self.at(inputs[0]).value + known)

    def evaluate_adj_component(self, inputs: Any, adj_inputs: Any, *_: Any) -> Vector:
        return Vector(inputs[0].space, float(adj_inputs[0]) * self.gradient(inputs[0]))

    def evaluate_tlm_component(self, inputs: Any, tlm_inputs: Any, *_: Any) -> float:
        return algebra_of(inputs[0].space).dot(self.gradient(inputs[0]), tlm_inputs[0].array)

    def evaluate_hessian_component(
        self, inputs: Any, hessian_inputs: Any, adj_inputs: Any, block_variable: Any, *_: Any
    ) -> Vector:
        action = self.action(inputs[0], block_variable.tlm_value.array)
        if (first := float(adj_inputs[0])) != 1:
            action *= first
        if second := float(hessian_inputs[0]):
            action += second * self.gradient(inputs[0])
        return Vector(inputs[0].space, action)


class BlockFunctional(pyadjoint.ReducedFunctional):
    """The output of `block` as a function of the unknowns, given as an array or a `Vector`."""

    def __init__(self, block: MisfitBlock) -> None:
        self.space = block.equation.space
        control, value = Vector(self.space, self.space.start), AdjFloat(np.nan)
        # pyadjoint's own optimisers reset the working tape, so there must be one.
        if pyadjoint.get_working_tape() is None:
            pyadjoint.set_working_tape(pyadjoint.Tape())
        # A private tape leaves the user's as it was.
        with pyadjoint.set_working_tape(_OneBlockTape()) as tape:
            block.add_dependency(control)
            tape.add_block(block)
            block.add_output(value.create_block_variable())
        self._output = value.block_variable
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
        if self._output.adj_value is None:
            self.derivative()
        # A tape of one block needs no tangent sweep.
        self.controls[0].tlm_value = m_dot = self._wrap(
            m_dot[0] if isinstance(m_dot, list | tuple) else m_dot
        )
        return super().hessian(m_dot, hessian_input, evaluate_tlm, apply_riesz)

    def _wrap(self, values: Any) -> Any:
        return Vector(self.space, values) if isinstance(values, np.ndarray) else values


class _OneBlockTape(pyadjoint.Tape):
    """Everything on it is needed. Finding that out takes as long as a solve on a small mesh."""

    def marked_control_dependents(self, controls: Any) -> AbstractContextManager[None]:
        return _NOTHING

    marked_functional_dependencies = marked_control_dependents

    def evaluate_adj(self, last_block: int = 0, markings: bool = False) -> None:
        super().evaluate_adj(last_block)

    def evaluate_tlm(self, markings: bool = False) -> None:
        super().evaluate_tlm()

    def evaluate_hessian(self, markings: bool = False) -> None:
        (block,) = self.get_blocks()
        (control,), (output,) = block.get_dependencies(), block.get_outputs()
        control.hessian_value = block.evaluate_hessian_component(
            [control.saved_output], [output.hessian_value], [output.adj_value], control
        )

    def reset_hessian_values(self) -> None:
        """`evaluate_hessian` overwrites the only one."""
