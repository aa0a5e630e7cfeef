"""Users' subclasses of Regularizer."""

import numpy as np
import pytest
from problems import regions_problem

import learnreg_fem as lr
from learnreg_fem.regularizers.base import KINDS

pytestmark = pytest.mark.ranks(2)


class Tilt(lr.Regularizer):
    """slope · Σ m, times a fixed gain."""

    def __init__(self, space, gain=1e-4):
        super().__init__(space, gain=gain)
        self.weights = np.zeros(1)

    def expand(self, m, previous):
        return TiltAt(self.settings["gain"], self.weights[0], m)


class TiltAt(lr.Expansion):
    def __init__(self, gain, slope, m):
        self.gain, self.value = gain, gain * slope * m.sum()
        self.gradient = np.full_like(m, gain * slope)

    def hessian_action(self, direction):
        return 0 * direction

    def weight_gradient(self, multiplier):
        return np.array([self.gain * multiplier.sum()])


@pytest.fixture(scope="module")
def problem():
    return regions_problem(3)


def test_it_trains_resumes_and_loads_only_where_its_class_is_known(problem, tmp_path, monkeypatch):
    (space, tasks), folder = problem, problem[0].domain.comm.bcast(tmp_path)
    options = {"checkpoint": folder / "run.npz", "resume": True}
    lr.train(Tilt(space, 2e-4), tasks, max_steps=1, **options)
    training = lr.train(Tilt(space, 2e-4), tasks, max_steps=4, **options)
    assert training.training.error < 0.7 * lr.assess(Tilt(space), tasks).error
    training.regularizer.save(folder / "tilt.npz")
    loaded = lr.load_regularizer(folder / "tilt.npz", space)
    assert loaded.at(space.upper).value == training.regularizer.at(space.upper).value != 0
    monkeypatch.delitem(KINDS, "Tilt")
    with pytest.raises(lr.InputError, match=r"'Tilt'\. Import the class"):
        lr.load_regularizer(folder / "tilt.npz", space)


def test_a_subclass_is_stored_as_its_parent_only_if_it_computes_the_same():
    class Named(lr.TV):
        pass

    class Changed(lr.TV):
        def expand(self, m, previous):
            return super().expand(2 * m, previous)

    assert (Named.kind, Changed.kind, KINDS["tv"]) == ("tv", "Changed", lr.TV)


def test_training_needs_weights(problem):
    fixed = Tilt(problem[0])
    fixed.weights = np.zeros(0)
    with pytest.raises(lr.InputError, match="Tilt has no weights"):
        lr.train(fixed, problem[1])
