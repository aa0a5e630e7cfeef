"""Schedules, the choice of steps, and the scheme on scalar equations."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import learnreg_fem as lr
from learnreg_fem.fem.transient.scheme import march, march_back, stages_of
from learnreg_fem.fem.transient.steps import choose_steps

RATES = np.geomspace(1e-6, 1e6, 121)


def relax(times, schedule, **options):
    """y′ = rate (level − y) from zero, for all rates, at `times`."""
    steps = choose_steps(times, [schedule], **options)
    at, shifts = stages_of(steps)
    levels = schedule.at(at)
    states, _ = march(
        lambda s, past: (shifts[s] * past + RATES * levels[s]) / (shifts[s] + RATES),
        0 * RATES,
        len(at),
    )
    return steps.interpolation(times) @ np.vstack([0 * RATES, states[1::2]])


def test_a_schedule_holds_or_ramps_its_levels():
    times = np.array([0.5, 1, 2, 3, 4])
    assert lr.Schedule({3: 0, 1: 4}).at(times).tolist() == [0, 0, 4, 4, 0]
    assert lr.Schedule({3: 0, 1: 4}, ramp=True).at(times).tolist() == [0, 0, 2, 0, 0]
    assert lr.Schedule(lambda t: 2 * t).at(times).tolist() == [1, 2, 4, 6, 8]


@pytest.mark.parametrize("levels", [{}, [1, 2], {-1: 1}, {0: np.nan}, {0: [1, 2]}, {"a": 1}, 3])
def test_bad_levels_are_refused(levels):
    with pytest.raises(lr.InputError, match="map times from 0 on"):
        lr.Schedule(levels)


def test_no_rate_of_decay_rings_after_a_start_or_a_stop():
    times = np.concatenate([np.geomspace(1, 500, 40), 500 + np.geomspace(0.1, 2000, 40)])
    since = np.subtract.outer(times, [0, 500]).clip(0)[..., None]
    exact = np.diff(np.exp(-since * RATES), axis=1)[:, 0]
    assert abs(relax(times, lr.Schedule({0: 1, 500: 0})) - exact).max() < 0.006


def test_three_decades_take_few_steps_of_few_lengths():
    steps = choose_steps(np.arange(10.0, 7201, 10), [])
    assert len(steps.lengths) <= 44
    assert len(set(steps.lengths)) <= 11


def test_steps_follow_a_periodic_load():
    times, w = np.linspace(1, 30, 200)[:, None], 2.0
    exact = RATES * np.sin(w * times) + w * (np.exp(-RATES * times) - np.cos(w * times))
    found = relax(times[:, 0], lr.Schedule(lambda t: np.sin(w * t)))
    assert abs(found - exact * RATES / (RATES**2 + w**2)).max() < 0.01


def test_steps_find_a_short_pulse():
    pulse = lr.Schedule({70: 0, 70.01: 1, 70.02: 0}, ramp=True)
    found = relax(np.array([100.0]), pulse)[0, :45]
    np.testing.assert_allclose(found, (0.01 * RATES * np.exp(-29.99 * RATES))[:45], rtol=0.02)


@given(
    st.lists(st.floats(1e-3, 1e4), min_size=1, max_size=6),
    st.lists(st.floats(0, 1e4), max_size=4),
    st.sampled_from([1e-9, 1.0, 1e7]),
)
def test_steps_meet_each_switch_and_interpolate_lines(times, switches, unit):
    times, switches = unit * np.array(times), unit * np.array(switches)
    steps = choose_steps(times, [lr.Schedule({switch: 1}) for switch in switches])
    assert {0, times.max(), *switches[switches < times.max()]} == set(steps.nodes[steps.breaks])
    np.testing.assert_allclose(np.cumsum(steps.lengths), steps.nodes[1:], rtol=1e-9)
    np.testing.assert_allclose(steps.interpolation(times) @ steps.nodes, times, rtol=1e-9)


def test_marching_back_is_the_transpose():
    rng = np.random.default_rng(0)
    matrices, start, pulls = rng.normal(size=(6, 3, 3)), rng.normal(size=3), rng.normal(size=(3, 3))
    states, _ = march(lambda s, past: matrices[s] @ past, start, 6)
    pull = march_back(lambda s, pull: pull @ matrices[s], np.zeros(3), pulls)
    assert pull @ start == pytest.approx(np.vdot(pulls, states[1::2]), rel=1e-12)


def test_a_step_in_the_wrong_unit_is_refused(monkeypatch):
    monkeypatch.setattr("learnreg_fem.fem.transient.steps._MOST_STEPS", 100)
    with pytest.raises(lr.InputError, match="Check the units"):
        choose_steps(np.array([7200.0]), [], step=1e-3)
