"""A regularizer as a term of a user's own pyadjoint functional."""

from typing import Any

import pyadjoint
from pyadjoint import AdjFloat

from learnreg_fem._errors import InputError
from learnreg_fem._parallel import anywhere
from learnreg_fem._types import Array
from learnreg_fem.fem.space import algebra_of
from learnreg_fem.misfit.controls import ControlLayout
from learnreg_fem.regularizers.base import Expansion, Regularizer


def regularization(regularizer: Regularizer, control: Any) -> AdjFloat:
    """The regularizer's value at `control`, recorded on pyadjoint's working tape.

    `control` holds the unknowns m of the regularizer's space, so the logarithm of the coefficient
    under the log transform: an overloaded function, or a list with one for each coefficient.
    """
    if not isinstance(regularizer, Regularizer):
        raise InputError(
            f"{regularizer!r} is no regularizer. Give the one in train()'s result, or what "
            "load_regularizer() returns."
        )
    block = RegularizerBlock(regularizer, control)
    value = AdjFloat(block.expand(block.controls).value)
    if pyadjoint.annotate_tape():
        for item in block.controls:
            block.add_dependency(item)
        pyadjoint.get_working_tape().add_block(block)
        block.add_output(value.create_block_variable())
    return value


class RegularizerBlock(pyadjoint.Block):
    """One evaluation of a regularizer, with its gradient and Hessian action."""

    def __init__(self, regularizer: Regularizer, control: Any) -> None:
        super().__init__()
        self.controls = list(control) if isinstance(control, list | tuple) else [control]
        self._regularizer = regularizer
        self._layout = ControlLayout(regularizer.space, self.controls)
        self._last: tuple[Array, Expansion] | None = None

    def expand(self, inputs: Any) -> Expansion:
        """The regularizer at the tape's values. It is kept for the Hessian actions there."""
        m, comm = self._layout.read(inputs), self._regularizer.space.comm
        if self._last is None or anywhere(comm, (m != self._last[0]).any()):
            self._last = m.copy(), self._regularizer.at(m.copy())
        return self._last[1]

    def recompute_component(self, inputs: Any, *_: Any) -> AdjFloat:
        return AdjFloat(self.expand(inputs).value)

    def evaluate_tlm_component(self, inputs: Any, tlm_inputs: Any, *_: Any) -> float:
        direction = self._layout.read(tlm_inputs)
        return algebra_of(self._regularizer.space).dot(self.expand(inputs).gradient, direction)

    def prepare_evaluate_adj(self, inputs: Any, adj_inputs: Any, _: Any) -> list[Any]:
        return self._layout.derivatives(float(adj_inputs[0]) * self.expand(inputs).gradient)

    def prepare_evaluate_hessian(
        self, inputs: Any, hessian_inputs: Any, adj_inputs: Any, _: Any
    ) -> list[Any]:
        expansion = self.expand(inputs)
        direction = self._layout.read([item.tlm_value for item in self.get_dependencies()])
        action = float(adj_inputs[0]) * expansion.hessian_action(direction)
        return self._layout.derivatives(action + float(hessian_inputs[0] or 0) * expansion.gradient)

    def evaluate_adj_component(
        self, inputs: Any, adj_inputs: Any, variable: Any, index: int, prepared: Any
    ) -> Any:
        return prepared[index]

    def evaluate_hessian_component(
        self, inputs: Any, seconds: Any, adj_inputs: Any, variable: Any, index: int, *rest: Any
    ) -> Any:
        return rest[-1][index]
