"""The unknowns of a coefficient space, as a type that pyadjoint can put on a tape."""

from typing import Any

import numpy as np
from pyadjoint import OverloadedType

from learnreg_fem._errors import InputError
from learnreg_fem._types import Array
from learnreg_fem.fem.space import CoefficientSpace, algebra_of


class Vector(OverloadedType):
    """The `array` of unknowns of `space`, or a derivative with respect to them."""

    def __init__(self, space: CoefficientSpace, array: Array) -> None:
        super().__init__()
        self.space, self.array = space, np.asarray(array, dtype=float)
        if self.array.shape != (space.size,):
            raise InputError(f"The space has {space.size} unknowns, not shape {self.array.shape}.")

    def __iadd__(self, other: "Vector") -> "Vector":
        # pyadjoint adds up derivatives in the first one, which a block may still hold.
        return self._ad_add(other)

    @classmethod
    def _ad_init_object(cls, obj: "Vector") -> "Vector":
        return obj

    def _ad_init_zero(self, dual: bool = False) -> "Vector":
        return Vector(self.space, np.zeros(self.space.size))

    def _ad_copy(self) -> "Vector":
        return Vector(self.space, self.array.copy())

    _ad_create_checkpoint = _ad_copy

    def _ad_restore_at_checkpoint(self, checkpoint: "Vector") -> "Vector":
        return checkpoint

    def _ad_convert_riesz(self, value: "Vector", riesz_map: Any = None) -> "Vector":
        weights = algebra_of(self.space).lumped if riesz_map == "L2" else 1.0
        return Vector(self.space, value.array / weights)

    def _ad_mul(self, other: float) -> "Vector":
        return Vector(self.space, float(other) * self.array)

    def _ad_add(self, other: "Vector") -> "Vector":
        return Vector(self.space, self.array + other.array)

    def _ad_imul(self, other: float) -> None:
        self.array *= float(other)

    def _ad_iadd(self, other: "Vector") -> None:
        self.array += other.array

    def _ad_dot(self, other: "Vector") -> float:
        return algebra_of(self.space).dot(self.array, other.array)

    def _ad_dim(self) -> int:
        return algebra_of(self.space).total

    @staticmethod
    def _ad_to_list(m: "Vector") -> list[float]:
        return m.space.gather(m.array).tolist()

    @staticmethod
    def _ad_assign_numpy(dst: "Vector", src: Array, offset: int) -> tuple["Vector", int]:
        end = offset + algebra_of(dst.space).total
        return Vector(dst.space, dst.space.scatter(src[offset:end])), end
