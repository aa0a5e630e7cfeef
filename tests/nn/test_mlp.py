import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import learnreg_fem as lr

STEP = 1e-30j
FUNCTIONS = {
    "tanh": np.tanh,
    "arctan": np.arctan,
    "softplus": lambda z: np.log(1 + np.exp(z)),
    "silu": lambda z: z / (1 + np.exp(-z)),
}


@st.composite
def networks(draw):
    mlp = lr.MLP(
        draw(st.lists(st.integers(1, 4), min_size=2, max_size=6)),
        activation=draw(st.sampled_from(sorted(FUNCTIONS))),
        gamma=draw(st.sampled_from(["identity", "squared_norm"])),
    )
    rng = np.random.default_rng(draw(st.integers(0, 1000)))
    x, dx = rng.normal(size=(2, 3, mlp.widths[0]))
    return mlp.with_weights(0.7 * rng.normal(size=mlp.weights.size)), x, dx


def plain_value(mlp, x):
    for matrix, bias in mlp.layers[:-1]:
        x = FUNCTIONS[mlp.activation](x @ matrix.T + bias)
    r = x @ mlp.layers[-1][0].T + mlp.layers[-1][1]
    return (r if mlp.gamma == "identity" else r * r).sum(axis=1)


def close(actual, expected):
    np.testing.assert_allclose(actual, expected, rtol=1e-10, atol=1e-12)


@given(networks())
def test_value_and_gradient_match_complex_steps(case):
    mlp, x, _ = case
    close(mlp.at(x).value, plain_value(mlp, x))
    slopes = [plain_value(mlp, x + STEP * e).imag / STEP.imag for e in np.eye(x.shape[1])]
    close(mlp.at(x).gradient, np.transpose(slopes))


@given(networks())
def test_hessian_matches_complex_steps(case):
    mlp, x, dx = case
    expected = mlp.at(x + STEP * dx).gradient.imag / STEP.imag
    close(mlp.at(x).hessian_action(dx), expected)
    close(np.einsum("bij,bj->bi", mlp.at(x).hessian(), dx), expected)


@given(networks())
def test_mixed_derivative_matches_complex_steps(case):
    mlp, x, dx = case
    moved = (mlp.with_weights(mlp.weights + STEP * e) for e in np.eye(mlp.weights.size))
    expected = np.array([(m.at(x).gradient * dx).sum(axis=1).imag / STEP.imag for m in moved]).T
    close(mlp.at(x).weight_jacobian(dx), expected)
    close(mlp.at(x).weight_gradient(dx), expected.sum(axis=0))


def test_softplus_does_not_overflow():
    mlp = lr.MLP([1, 1, 1], activation="softplus", weights=np.array([1.0, 0, 1, 0]))
    expansion = mlp.at(np.array([[-1e4], [1e4]]))
    close(expansion.value, [0, 1e4])
    close(expansion.gradient, [[0], [1]])


def test_file_round_trip(tmp_path):
    mlp = lr.MLP([2, 5, 3], activation="arctan", gamma="squared_norm", seed=4)
    mlp.save(tmp_path / "net.npz")
    x = np.random.default_rng(0).normal(size=(4, 2))
    assert np.array_equal(lr.MLP.load(tmp_path / "net.npz").at(x).value, mlp.at(x).value)
    with np.load(tmp_path / "net.npz", allow_pickle=False) as file:
        assert dict(file)["format_version"] == 1


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ({"format_version": 99}, "Upgrade"),
        ({"weights": np.ones(3)}, "not a network file"),
        ({"format_version": 1, "header": np.array([{}], dtype=object)}, "damaged"),
    ],
)
def test_foreign_files_are_refused(tmp_path, content, message):
    np.savez(tmp_path / "net.npz", **content)
    with pytest.raises(lr.InputError, match=message):
        lr.MLP.load(tmp_path / "net.npz")


def test_bad_settings_name_the_remedy():
    with pytest.raises(lr.InputError, match="Did you mean 'tanh'"):
        lr.MLP([1, 1], activation="tan")
    with pytest.raises(lr.InputError, match="need 2 weights"):
        lr.MLP([1, 1], weights=np.ones(3))
