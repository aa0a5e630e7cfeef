"""Draws need a likelihood, and so a noise level."""

from typing import Any

import numpy as np

from learnreg_fem._errors import InputError
from learnreg_fem.misfit.cost import Cost
from learnreg_fem.misfit.misfit import cost_of
from learnreg_fem.regularizers.base import Regularizer


def noise_factor(regularizer: Regularizer, cost: Cost) -> float | None:
    """1 if the misfit states its noise, or else what training found. For a user's, 1 if none."""
    if cost.count is None:
        return regularizer.trained_for.get("noise factor", 1.0)
    if cost.noise is not None:
        return 1.0
    same = all(regularizer.trained_for.get(key) == now for key, now in cost.description.items())
    return regularizer.trained_for.get("noise") or None if same else None


def likelihood_of(regularizer: Regularizer, misfit: Any, noise: float | None) -> Cost:
    """`misfit` as a negative log-likelihood. `noise` multiplies its sigma, or 1 without one."""
    cost = misfit if isinstance(misfit, Cost) else cost_of(misfit, regularizer.space)
    if noise is None and (noise := noise_factor(regularizer, cost)) is None:
        raise InputError(
            "Draws need the readings' noise. Give the Misfit a sigma, or train on tasks like it."
        )
    if not (isinstance(noise, int | float | np.number) and 0 < noise < np.inf):
        raise InputError(f"noise is {noise!r}. Give a positive number.")
    return cost.likelihood(float(noise))
