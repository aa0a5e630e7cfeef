"""A reference is the recording of a known specimen, so the model can say what it should be."""

from collections.abc import Sequence

import numpy as np

from learnreg_fem._types import Array

# Readings follow the model's if they correlate with them by this much.
_FOLLOWING = 0.8
# A coarse mesh or a rough initial value explains a gain up to this factor.
_USUAL_GAIN = 1.5


def doubt_about(reference: Array, expected: Array, names: Sequence[str]) -> str | None:
    """What is amiss with the sign or the size of `reference`. Each of `names` is a row of both.

    Offsets cancel in the changes from a reference, so only the variation along a row counts.
    """
    present = ~np.isnan(reference + expected)

    def varying(values: Array) -> Array:
        values = np.where(present, values, 0)
        means = values.sum(axis=1, keepdims=True) / present.sum(axis=1, keepdims=True).clip(1)
        return present * (values - means)

    measured, modelled = varying(reference), varying(expected)
    products, sizes = (measured * modelled).sum(axis=1), np.linalg.norm(modelled, axis=1)
    # A row that the model leaves all but constant holds only noise.
    telling = sizes > max(1e-3 * sizes.max(), 1e-9 * np.linalg.norm(expected[present]))
    bound = _FOLLOWING * sizes * np.linalg.norm(measured, axis=1)
    if (opposed := telling & (products < -bound)).any():
        which = [name for name, is_opposed in zip(names, opposed, strict=True) if is_opposed]
        listed = "every load" if opposed.all() else ", ".join(which[:8])
        return (
            f"has the opposite sign to the model's readings for {listed}, so changes may show "
            "inverted. Reverse the sign of the readings or of the loads"
        )
    if not (following := telling & (products > bound)).any():
        return None
    gain = products[following].sum() / np.sum(sizes[following] ** 2)
    if 1 / _USUAL_GAIN < gain < _USUAL_GAIN:
        return None
    return (
        f"is {gain:.3g} times what the model gives at the initial value, so changes will show too "
        f"{'strong' if gain > 1 else 'weak'}. Check the units, the loads and coefficient.initial"
    )
