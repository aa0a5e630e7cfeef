"""From two recordings of a real instrument to a misfit."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from learnreg_fem._errors import InputError
from learnreg_fem._threads import one_blas_thread
from learnreg_fem._types import Array
from learnreg_fem.misfit.misfit import Misfit
from learnreg_fem.models.electrodes import ElectrodeModel, ElectrodeObservation
from learnreg_fem.models.tank import errors
from learnreg_fem.models.tank.calibration import calibrate
from learnreg_fem.models.tank.noise import error_factors
from learnreg_fem.models.tank.protocol import Protocol

# The drift that is left once a recording is scaled to the reference. A drift looks just like a
# change of the whole conductivity, so one without a limit would leave the level open.
DRIFT = 0.05
# The noise expected of a reading, as a share of the median one, of its own size and of its change.
_FLOOR, _OF_READING, _OF_CHANGE = 2e-3, 1e-3, 5e-3


def protocol_of(model: ElectrodeModel, currents: Array, patterns: Array) -> Protocol:
    """The protocol of these drives and patterns, on a body of the space's initial value."""
    count, space = len(model.electrodes), model.space
    single = model.loads(np.eye(count) - 1 / count)
    transfer = ElectrodeObservation(model).predict(space.physical(space.start), single)
    currents, patterns = (np.asarray(rows, dtype=float) for rows in (currents, patterns))
    currents, patterns = (rows - rows.mean(axis=1, keepdims=True) for rows in (currents, patterns))
    return Protocol(currents, patterns, transfer)


class Tank:
    """An electrode instrument, calibrated on the `reference` readings of a uniform body.

    `currents` and `reference` have a row for each drive, and `patterns` one for each of a drive's
    readings. NaN marks a missing one. The body's conductivity is taken to be the space's initial
    value, as it cannot be told from `gain`: the factor, of either sign, from the model's readings
    to the instrument's. `miss` is the share of the reference that a uniform body leaves
    unexplained, and the readings that are `faulty` in it are left out.
    """

    def __init__(
        self, model: ElectrodeModel, currents: Array, patterns: Array, reference: Array
    ) -> None:
        self._model, self._observation = model, ElectrodeObservation(model, patterns)
        # Bad currents are refused here.
        model.loads(currents)
        self._protocol = protocol_of(model, currents, patterns)
        reference = self._checked(reference, "reference")
        found = calibrate(self._protocol, reference)
        self.gain, self.miss, self.faulty = found.gain, found.miss, found.faulty
        self._contacts, self._reference = found.contacts, np.where(self.faulty, np.nan, reference)

    def misfit(self, readings: Array, **options: Any) -> Misfit:
        """The misfit of the changes from the reference to `readings`, in the readings' units.

        The `options` are those of `arguments`.
        """
        return Misfit(**self.arguments(readings, **options))

    @one_blas_thread()
    def arguments(
        self,
        readings: Array,
        *,
        sigma: float | Array | None = None,
        drift: bool = True,
        model_error: float = 0.05,
        nuisance: Sequence[Array] | Array = (),
    ) -> dict[str, Any]:
        """The arguments of that `Misfit`, by name.

        `sigma` is the noise of a change. Where it is NaN or not given, reciprocity tells it.
        The share `model_error` of each change is added to it, for the mesh. `drift` allows the
        water's conductivity or the gain to differ from the reference's. `nuisance` lists further
        errors, each at its typical size.
        """
        readings = self._checked(
            self._checked(readings, "readings") + 0 * self._reference, "readings"
        )
        if not 0 <= model_error < np.inf:
            raise InputError(f"model_error is {model_error}. Give a share, such as 0.05.")
        present = ~np.isnan(readings)
        ratio = readings[present] @ self._reference[present] / np.sum(self._reference[present] ** 2)
        if ratio <= 0:
            raise InputError(
                "The readings have the opposite sign to the reference. Give both with one sign."
            )
        ratio = ratio if drift else 1.0
        reference = ratio * self._reference
        # In the drives, the gain leaves every reading and prediction in the instrument's units.
        currents = self.gain * ratio * self._protocol.currents
        change = readings - reference
        sigma, terms = self._errors(ratio, change, sigma)
        # The mesh errs most where the body changes the readings most.
        mesh = model_error * np.hypot(change, 0.1 * np.sqrt(np.nanmean(change**2)))
        drifts = [DRIFT * (reference - ratio * self._contacts)] if drift else []
        return {
            "observation": self._observation,
            "loads": self._model.loads(currents),
            "readings": readings,
            "sigma": np.hypot(sigma, mesh),
            "reference": reference,
            "nuisance": [*drifts, *(term for term in terms if term[present].any()), *nuisance],
            "nuisance_sigma": 1.0,
        }

    def _errors(
        self, ratio: float, change: Array, sigma: float | Array | None
    ) -> tuple[Array, Array]:
        """Each reading's own noise, and the nuisance terms."""
        # Without units, the sizes of the errors suit every instrument.
        unit = self.gain * ratio
        protocol, change = self._protocol, change / unit
        stated = np.asarray(np.nan if sigma is None else sigma, dtype=float) / abs(unit)
        if stated.shape not in ((), change.shape) or (stated <= 0).any():
            raise InputError(
                "sigma must be positive, or NaN where it is to be found. Give one number, or one "
                "for each reading."
            )
        stated = np.broadcast_to(stated, change.shape)
        unknown, known = np.isnan(stated), np.nan_to_num(stated)
        floor = _FLOOR * np.median(abs(protocol.uniform[~np.isnan(change)]))
        scatters = np.array(
            [floor * unknown, _OF_READING * protocol.uniform * unknown, _OF_CHANGE * change]
        )
        currents = errors.unsteady_currents(protocol)
        # The other errors all but obey reciprocity, so it cannot tell their sizes.
        others = errors.between_recordings(protocol) + errors.in_both_recordings(protocol, change)
        factors = error_factors(protocol, change, [*scatters, currents], [known, *others])
        noise = np.sqrt(known**2 + np.tensordot(factors[:-1] ** 2, scatters**2, 1))
        return abs(unit) * noise, unit * np.concatenate([factors[-1] * currents, *others])

    def _checked(self, readings: Array, what: str) -> Array:
        readings, shape = np.asarray(readings, dtype=float), self._protocol.uniform.shape
        if readings.shape != shape:
            raise InputError(
                f"The shape of the {what} is {readings.shape}. Give a row for each of the "
                f"{shape[0]} drives, and a column for each of the {shape[1]} patterns."
            )
        if np.isinf(readings).any() or not np.nan_to_num(readings).any():
            raise InputError(f"Values of the {what} are infinite, or all zero or missing.")
        return readings
