"""Training, with tasks spread over all ranks unless a test says otherwise."""

import dataclasses
import functools
import warnings

import numpy as np
import pytest
from problems import WORLD, field_problem, regions_problem

import learnreg_fem as lr
from learnreg_fem.inversion import newton
from learnreg_fem.inversion.inner import Start
from learnreg_fem.inversion.tasks import Pool
from learnreg_fem.learning import objective

pytestmark = pytest.mark.ranks(2)

ALONE = lr.rank_group()
fields = functools.partial(field_problem, comm=ALONE)
regions = functools.partial(regions_problem, comm=ALONE)
small_density = functools.partial(lr.Density, hidden=(6,))


def errors(training):
    return [(step.stage, step.error, step.validation_error) for step in training.history]


def test_a_density_beats_its_tuned_precursor_on_unseen_samples():
    space, tasks = fields(10, cells=10)
    learned = lr.train(lr.Density(space), tasks[:6], max_steps=5).regularizer
    unseen = [lr.assess(r, tasks[6:]).error for r in (learned, learned.precursor)]
    assert unseen[0] < 0.85 * unseen[1]


def test_a_reconstruction_that_strays_far_from_tv_is_flagged():
    space, tasks = fields(2, cells=4)
    learned = lr.train(small_density(space), tasks, max_steps=1).regularizer
    with warnings.catch_warnings(action="error"):
        lr.reconstruct(learned, tasks[0].misfit)
    tilted = learned.with_weights(learned.weights + 20 * np.eye(learned.weights.size)[0])
    with pytest.warns(lr.LearnregWarning, match="away from tuned TV"):
        lr.reconstruct(tilted, tasks[0].misfit)


def test_a_density_starts_near_its_precursor_even_with_a_far_centre():
    space, tasks = fields(2)
    tv = lr.train(lr.TV(space), tasks, max_steps=0).regularizer
    tilted = tv.with_weights(tv.weights + np.array([3, -9, 0, 0]))
    first = lr.train(lr.Density(space, start=tilted), tasks, max_steps=0).training.error
    assert first < 1.5 * lr.assess(tilted, tasks).error


def test_a_network_cancels_a_sensor_gain():
    space, tasks = regions(24)
    learned = lr.train(lr.Network(space), tasks[:16], max_steps=2).regularizer
    unseen = [lr.assess(r, tasks[16:]).error for r in (learned, lr.L2(space, {}))]
    assert unseen[0] < 0.05 * unseen[1]


def test_barzilai_borwein_works_for_fields():
    space, tasks = fields(2, cells=4)
    paper, fast = (lr.train(lr.L2(space), tasks, method=m, max_steps=15) for m in ("paper", "fast"))
    gained = [run.history[0].error - run.training.error for run in (paper, fast)]
    assert gained[0] > 0.8 * gained[1] > 0


def test_the_best_weights_are_returned_not_the_last():
    space, tasks = regions()
    history = lr.train(lr.Network(space), tasks, method="paper", max_steps=20).history
    rise = next(b.step for a, b in zip(history, history[1:]) if b.error > 1.01 * a.error)  # noqa: B905, RUF007
    stopped = lr.train(lr.Network(space), tasks, method="paper", max_steps=rise)
    assert stopped.training.error == pytest.approx(min(s.error for s in history[:rise]), rel=3e-3)


def test_nu_shrinks_the_weights():
    space, tasks = fields()
    free, held = (lr.train(lr.H1(space), tasks, nu=nu, max_steps=4).regularizer for nu in (0, 1))
    assert np.linalg.norm(held.weights) < 0.1 * np.linalg.norm(free.weights)


def test_validation_stops_training_and_picks_the_weights():
    space, tasks = fields()
    start = lr.train(lr.H1(space), tasks, max_steps=0).regularizer
    # These truths are what the first weights give, so every step makes their error worse.
    held_out = [lr.Task(t.misfit, lr.reconstruct(start, t.misfit).coefficient) for t in tasks]
    training = lr.train(lr.H1(space), tasks, validation=held_out, patience=2)
    assert len(training.history) == 3
    assert np.array_equal(training.regularizer.weights, start.weights)


def test_mini_batches_gain_most_of_what_whole_steps_do():
    space, tasks = fields(6, cells=5)
    whole, batched = (lr.train(lr.TV(space), tasks, batch_size=n, max_steps=9) for n in (None, 2))
    gained = [run.history[0].error - run.training.error for run in (whole, batched)]
    assert gained[1] > 0.6 * gained[0] > 0


def test_units_of_length_do_not_matter():
    runs = [fields(2, cells=5, size=size) for size in (1.0, 1000.0)]
    metres, millimetres = (lr.train(small_density(s), tasks, max_steps=2) for s, tasks in runs)
    assert millimetres.training.error == pytest.approx(metres.training.error, rel=1e-3)


def test_steps_that_cold_solves_do_not_confirm_are_taken_back(monkeypatch):
    space, tasks = fields(2, cells=4)
    tv = lr.train(lr.TV(space), tasks, max_steps=0).regularizer
    solve, checked = objective.Objective.solve, []

    def stray_once(self, example, regularizer, *, cold):
        minimum = solve(self, example, regularizer, cold=cold)
        checked.append(cold)
        if (
            cold
            and self.regularizer.weights[-2] != regularizer.weights[-2]
            and not self.always_cold
        ):
            return dataclasses.replace(minimum, m=minimum.m + 1)
        return minimum

    monkeypatch.setattr(objective.Objective, "solve", stray_once)
    history = lr.train(small_density(space, start=tv), tasks, max_steps=4, comm=ALONE).history
    assert history[0].error > history[4].error > history[3].error
    assert all(checked[checked.index(True) :])


def test_a_task_that_does_not_converge_is_named(monkeypatch):
    space, tasks = fields(2)
    hasty = objective.Recipe(functools.partial(newton.newton, max_steps=1), 1e-9, 0.1, True)
    monkeypatch.setattr("learnreg_fem.learning.loop.FAST", hasty)
    training = lr.train(lr.TV(space), tasks, max_steps=0)
    assert any("'disc 1'" in text and "not converge" in text for text in training.warnings)


class Interrupt(Exception):
    pass


def interrupted(count, *arguments, **options):
    seen = []

    def progress(step):
        seen.append(step)
        if len(seen) == count:
            raise Interrupt

    with pytest.raises(Interrupt):
        lr.train(*arguments, progress=progress, **options)


@pytest.fixture
def checkpoint(tmp_path):
    return WORLD.bcast(tmp_path / "checkpoint.npz")


@pytest.mark.parametrize(
    ("problem", "make", "options", "count"),
    [
        (regions, lr.Network, {"method": "paper"}, 3),
        (regions, lr.Network, {"max_steps": 2}, 1),
        (fields, small_density, {}, 2),
        (fields, small_density, {"batch_size": 2}, 8),
    ],
)
def test_a_resumed_run_is_the_uninterrupted_one(checkpoint, problem, make, options, count):
    space, tasks = problem(4, **({"cells": 4} if problem is fields else {}))
    options = {"max_steps": 4, "validation": tasks[3:]} | options
    expected = lr.train(make(space), tasks[:3], **options)
    interrupted(count, make(space), tasks[:3], checkpoint=checkpoint, **options)
    resumed = lr.train(make(space), tasks[:3], checkpoint=checkpoint, resume=True, **options)
    assert np.array_equal(resumed.regularizer.weights, expected.regularizer.weights)
    assert errors(resumed) == errors(expected)


def test_a_checkpoint_is_neither_overwritten_nor_misused(checkpoint):
    space, tasks = fields(3)
    run = functools.partial(lr.train, lr.L2(space), max_steps=1, checkpoint=checkpoint)
    run(tasks[:2])
    with pytest.raises(lr.InputError, match="resume=True"):
        run(tasks[:2])
    with pytest.raises(lr.InputError, match=r"nu = 0.0, not 0.5"):
        run(tasks[:2], resume=True, nu=0.5)
    with pytest.raises(lr.InputError, match="'disc 2' has changed"):
        run(tasks[::2], resume=True)


@pytest.mark.ranks(3)
def test_spreading_tasks_changes_nothing():
    space, tasks = fields(2)
    spread, alone = (
        lr.train(small_density(space), tasks, max_steps=2, comm=c) for c in (WORLD, ALONE)
    )
    assert np.array_equal(spread.regularizer.weights, alone.regularizer.weights)
    assert spread.training.error < spread.history[0].error


def test_all_groups_may_save_to_one_file(checkpoint):
    space, _ = fields(0)
    for strength in range(20):
        lr.L2(space, {"l2": strength}).save(checkpoint)
    WORLD.Barrier()
    assert lr.load_regularizer(checkpoint, space).strengths["l2"] == 19


def test_a_partitioned_run_resumes_from_a_spread_one(checkpoint):
    space, tasks = fields(2)
    expected = lr.train(lr.TV(space), tasks, max_steps=3)
    interrupted(2, lr.TV(space), tasks, max_steps=3, checkpoint=checkpoint)
    space, tasks = field_problem(2, comm=WORLD)
    resumed = lr.train(lr.TV(space), tasks, max_steps=3, checkpoint=checkpoint, resume=True)
    np.testing.assert_allclose(resumed.regularizer.weights, expected.regularizer.weights, atol=1e-4)


@pytest.mark.ranks(3)
def test_each_task_is_made_once_and_slow_ones_are_shared_out():
    space, tasks = regions(2 * WORLD.size)
    made = []
    pool = Pool([lambda k=k: made.append(k) or tasks[k] for k in range(len(tasks))], space, WORLD)

    def work(example):
        start = pool.starts.setdefault(example.index, Start(space.start + WORLD.rank))
        return WORLD.rank, start.m[0]

    before = pool.map(work, range(len(tasks)))
    assert sorted(sum(WORLD.allgather(made), [])) == list(range(len(tasks)))  # noqa: RUF017
    pool._seconds[:] = 1
    pool._seconds[[0, WORLD.size]] = 50
    pool.rebalance()
    after = pool.map(work, range(len(tasks)))
    assert len({after[0][0], after[WORLD.size][0]}) == min(WORLD.size, 2)
    assert [start for _, start in after] == [start for _, start in before]
