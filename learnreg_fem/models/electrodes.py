"""Electrical impedance tomography: the complete electrode model and its voltages."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from dolfinx import fem
from scipy import linalg, sparse
from scipy.sparse.csgraph import connected_components
from ufl import dot, dx, grad

from learnreg_fem._errors import InputError
from learnreg_fem._types import Array
from learnreg_fem.fem.equation import Equation
from learnreg_fem.fem.loads import DiscreteLoad, Load
from learnreg_fem.fem.model import Model, equation_of
from learnreg_fem.fem.solvers.contacts import ContactJacobian, Contacts
from learnreg_fem.fem.solvers.options import Options
from learnreg_fem.fem.solvers.pieces import Pieces
from learnreg_fem.fem.space import CoefficientSpace
from learnreg_fem.fem.state import StateSpace
from learnreg_fem.mesh.domain import GroupKey
from learnreg_fem.misfit.observations import Observation
from learnreg_fem.misfit.probe import Reading, Sensors

# A good contact resists like a layer of the body that is this share of the electrodes' spacing.
_GOOD_CONTACT = 0.03


class ElectrodeModel(Model):
    """div(u ∇y) = 0, with y + zₗ u ∂y/∂n = Uₗ and ∫ u ∂y/∂n ds = Iₗ on electrode l.

    `electrodes` are groups of boundary facets, and no current crosses the rest of the boundary.
    `contact_impedance` is one z, or one for each; by default the contacts are good. The first
    electrode is the ground of y.
    """

    def __init__(
        self,
        space: CoefficientSpace,
        electrodes: Sequence[GroupKey],
        contact_impedance: float | Sequence[float] | Array | None = None,
        *,
        degree: int = 1,
        petsc_options: Options | None = None,
    ) -> None:
        domain = space.domain
        if isinstance(electrodes, str) or len(electrodes) < 2:
            raise InputError(f"electrodes must list two or more groups, not {electrodes!r}.")
        if len(space.names) != 1:
            raise InputError(f"The electrode model has one coefficient, not {list(space.names)}.")
        groups = [domain.group(key, domain.dimension - 1) for key in electrodes]
        self.electrodes = tuple(group.label for group in groups)
        if contact_impedance is None:
            initial = np.mean(space.gather(space.physical(space.start)))
            contact_impedance = _GOOD_CONTACT * domain.diameter / len(groups) / initial
        z = np.asarray(contact_impedance, dtype=float)
        if z.shape not in ((), (len(groups),)) or not (np.isfinite(z) & (z > 0)).all():
            raise InputError(
                f"contact_impedance is {z}. Give one positive number, or one for each of the "
                f"{len(groups)} electrodes."
            )
        currents = fem.Constant(domain.mesh, np.zeros(len(groups)))
        super().__init__(
            space,
            lambda y, v, u: u * dot(grad(y), grad(v)) * dx,
            state=("Lagrange", degree),
            parameters={"currents": currents},
            name="electrodes",
        )
        equation = equation_of(self)
        contacts = Contacts(equation.state, groups, np.broadcast_to(z, len(groups)))
        _require_connected(equation.state, contacts)
        equation.drive = _ElectrodeDrive(equation, contacts, currents, petsc_options)

    def loads(self, currents: Array, names: Sequence[str] | None = None) -> list[Load]:
        """One load for each row of `currents`, which has the current into each electrode."""
        currents = _checked_patterns(currents, len(self.electrodes), "current")
        names = [f"pattern {k}" for k in range(len(currents))] if names is None else names
        if len(names) != len(currents):
            raise InputError(f"There are {len(names)} names for {len(currents)} current patterns.")
        for name, row in zip(names, currents, strict=True):
            if abs(row.sum()) > 1e-3 * abs(row).sum():
                raise InputError(
                    f"The currents of {name!r} add up to {row.sum():g}. "
                    "Make them add up to zero: what flows in must flow out."
                )
        # Currents that were rounded for a file balance only nearly.
        currents = currents - currents.mean(axis=1, keepdims=True)
        return [
            Load(parameters={"currents": row}, name=name)
            for name, row in zip(names, currents, strict=True)
        ]


class ElectrodeObservation(Observation):
    """Each row of `patterns` times the electrodes' potentials, compared by the sum of squares.

    The potentials add up to zero, and by default they are the readings. Every rank holds all
    readings, and `points` numbers them. Only independent current patterns are solved for.
    """

    kind = "electrodes"

    def __init__(self, model: ElectrodeModel, patterns: Array | None = None) -> None:
        if not isinstance(model, ElectrodeModel):
            raise InputError(f"The model {model.name!r} has no electrodes. Use an ElectrodeModel.")
        count = len(model.electrodes)
        patterns = _checked_patterns(
            np.eye(count) if patterns is None else patterns, count, "measurement"
        )
        super().__init__(model, _Voltages(equation_of(model), patterns))


class _ElectrodeDrive:
    """Currents into the `contacts`. `currents` holds those of the load that is set."""

    def __init__(
        self,
        equation: Equation,
        contacts: Contacts,
        currents: fem.Constant,
        options: Options | None,
    ) -> None:
        self.contacts, self.currents = contacts, currents
        self._discretize, self._dofs = equation.discretize, equation.state.dofs
        self._system = ContactJacobian(equation.state, equation.matrix.pattern, contacts, options)

    def currents_of(self, load: Load) -> Array:
        others = load.source is not None or load.dirichlet or load.neumann or load.point_sources
        currents = np.asarray(load.parameters.get("currents", ()))
        if others or currents.shape != self.contacts.resistances.shape:
            raise InputError(
                f"Load {load.name!r} is not a current pattern of this electrode model. "
                "Make the loads with its method loads(currents)."
            )
        return currents

    def prepare(self, load: Load) -> DiscreteLoad:
        force = self.currents_of(load)[1:] @ self.contacts.means[1:]
        return replace(self._discretize(load), force=self._dofs.collect(force))

    def system(self, load: DiscreteLoad, slot: int) -> ContactJacobian:
        return self._system


class _Voltages(Sensors):
    def __init__(self, equation: Equation, patterns: Array) -> None:
        assert isinstance(equation.drive, _ElectrodeDrive)
        self._drive, self._patterns = (
            equation.drive,
            patterns - patterns.mean(axis=1, keepdims=True),
        )
        matrix = sparse.csr_array(self._patterns) @ self._drive.contacts.means
        numbers = np.arange(len(patterns), dtype=float)[:, None]
        super().__init__(equation, ["voltage"], numbers, matrix)

    def independent(self, loads: Sequence[Load]) -> tuple[list[Load], Array]:
        currents = np.array([self._drive.currents_of(load) for load in loads])
        directions = currents.T / np.linalg.norm(currents, axis=1)
        triangle, order = linalg.qr(directions, mode="r", pivoting=True)
        chosen = np.sort(order[: np.sum(abs(np.diag(triangle)) > 1e-10)])
        return [loads[k] for k in chosen], currents @ np.linalg.pinv(currents[chosen])

    def read(self) -> Reading:
        reading, drive = super().read(), self._drive
        drops = self._patterns @ (drive.contacts.resistances * drive.currents.value)
        return replace(reading, values=reading.values + drops)


def _require_connected(state: StateSpace, contacts: Contacts) -> None:
    """Current must be able to reach each part of the mesh, if only through an electrode."""
    pieces = Pieces(state)
    if pieces.count == 1:
        return
    touches: Array = np.zeros((len(contacts.robins), pieces.count))
    electrodes, dofs = contacts.means.nonzero()
    touches[electrodes, pieces.of_dofs[dofs]] = 1
    touches = state.dofs.sum(touches) > 0
    _, labels = connected_components(touches.T @ touches)
    if (apart := labels != labels[touches[0].argmax()]).any():
        raise pieces.refusal(int(apart.argmax()), "Give it an electrode that also touches the rest")


def _checked_patterns(patterns: Array, count: int, what: str) -> Array:
    patterns = np.asarray(patterns, dtype=float)
    if patterns.shape[1:] != (count,) or not patterns.size:
        raise InputError(
            f"The {what} patterns have shape {patterns.shape}. Give a row for each pattern "
            f"and a column for each of the {count} electrodes."
        )
    if (bad := ~np.isfinite(patterns).all(axis=1) | (np.ptp(patterns, axis=1) == 0)).any():
        raise InputError(
            f"The {what} pattern in row {np.argmax(bad)} is not finite, or the same on all "
            "electrodes. Correct it or leave it out."
        )
    return patterns
