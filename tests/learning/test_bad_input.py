"""Each mistake gives a clear error. On several ranks, every one must raise it."""

import numpy as np
import pytest
from problems import LOADS, WORLD, halves, regions_problem

import learnreg_fem as lr

pytestmark = pytest.mark.ranks(2, 3)

LAST = WORLD.rank == WORLD.size - 1


@pytest.fixture(scope="module")
def observation():
    return lr.DomainObservation(lr.models.conductivity(lr.CoefficientSpace(halves(6))))


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"bounds": (2, 0.5)}, "reversed"),
        ({"bounds": (2, 3)}, "outside its bounds"),
        ({"bounds": (-1, 3)}, "positive bounds"),
        ({"kind": "p1"}, "Did you mean 'P1'"),
        ({"kind": "regions", "regions": ["west"]}, "no region"),
        ({"kind": "regions", "regions": ["wets"]}, "Did you mean 'west'"),
        ({"names": ["a", "b"], "initial": {"a": 1}}, "no entry for the coefficient 'b'"),
    ],
)
def test_spaces(options, message):
    with pytest.raises(lr.InputError, match=message):
        lr.CoefficientSpace(halves(), **options)


def test_readings_that_are_not_finite_on_one_rank(observation):
    readings = observation.predict(1.0, LOADS)
    readings[0, 0] = np.inf if LAST else 0
    with pytest.raises(lr.InputError, match="not finite"):
        lr.Misfit(observation, LOADS, readings)
    with pytest.raises(lr.InputError, match="all are NaN"):
        lr.Misfit(observation, LOADS, np.full_like(readings, np.nan))


@pytest.mark.parametrize(
    ("load", "message"),
    [
        (lr.Load(dirichlet={"lfet": 0}), "Did you mean 'left'"),
        (lr.Load(source=1.0, name="adrift"), "'adrift'.*Nothing holds the state"),
        (lr.Load(dirichlet={"left": lambda x: np.where(x[1] > 0.9, np.nan, 0)}), "not finite"),
    ],
)
def test_loads(observation, load, message):
    with pytest.raises(lr.InputError, match=message):
        observation.predict(1.0, [load])


def test_a_missing_file(observation):
    with pytest.raises(lr.InputError, match=r"nowhere\.msh"):
        lr.read_mesh("nowhere.msh", WORLD)
    with pytest.raises(lr.InputError, match=r"nowhere\.npz does not exist"):
        lr.load_regularizer("nowhere.npz", observation.model.space)


def test_points_outside_the_mesh(observation):
    with pytest.raises(lr.InputError, match=r"1 of 2 points.*units"):
        lr.PointObservation(observation.model, np.array([[0.5, 0.5], [500, 500]]))


def test_a_bad_task_on_one_rank_stops_all():
    space, tasks = regions_problem(2, comm=lr.rank_group())
    tasks[1] = lr.Task(tasks[1].misfit, [1.0, np.nan], "cracked")
    with pytest.raises(lr.InputError, match=r"'cracked'.*not finite"):
        lr.train(lr.Network(space), tasks)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"method": "quick"}, "fast, paper"),
        ({"nu": -1}, "nu is -1"),
        ({"batch_size": 0}, "1 or more"),
    ],
)
def test_training_settings(options, message):
    space, tasks = regions_problem(1)
    with pytest.raises(lr.InputError, match=message):
        lr.train(lr.Network(space), tasks, **options)


def test_a_checkpoint_that_cannot_be_written(tmp_path):
    space, tasks = regions_problem(3, comm=lr.rank_group())
    (tmp_path / "file").touch()
    with pytest.raises(lr.LearnregError, match="Cannot write"):
        lr.train(lr.L2(space), tasks, checkpoint=tmp_path / "file" / "checkpoint.npz")


def test_regularizers_on_the_wrong_space(observation):
    field, (few, (task,)) = observation.model.space, regions_problem(1)
    with pytest.raises(lr.InputError, match="Use the density"):
        lr.Network(field)
    with pytest.raises(lr.InputError, match="Use the network"):
        lr.Density(few)
    with pytest.raises(lr.InputError, match="not trained"):
        lr.reconstruct(lr.Network(few), task.misfit)
    with pytest.raises(lr.InputError, match="same CoefficientSpace"):
        lr.reconstruct(lr.L2(field, {}), task.misfit)


def test_a_group_size_that_does_not_divide_the_ranks():
    with pytest.raises(lr.InputError, match="does not divide"):
        lr.rank_group(WORLD.size + 1)
