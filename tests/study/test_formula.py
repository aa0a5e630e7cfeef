import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from learnreg_fem._errors import InputError
from learnreg_fem.study.places.formula import Formula

X = x, y, z = np.random.default_rng(0).uniform(0.1, 1, (3, 7))


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("0", 0 * x),
        ("sin(pi*y)", np.sin(np.pi * y)),
        ("-x^2 + 2^3^2", 512 - x**2),
        (" X² − 2·Y", x**2 - 2 * y),
        ("2×10⁴ + 10⁻³·x¹⁰", 2e4 + 1e-3 * x**10),
        ("(x ≥ 0.5) + (not x != x) + acos(x)", (x >= 0.5) + 1 + np.arccos(x)),
        ("1e-3 / z - atan2(y, x)", 1e-3 / z - np.arctan2(y, x)),
        ("-(0.3 < x <= 0.7)", -1.0 * ((x > 0.3) & (x <= 0.7))),
        ("where(x > 0.5 and y > 0.5, min(x, y), 3)", np.where(X[:2].min(0) > 0.5, X[:2].min(0), 3)),
        ("+".join("x" * 900), 900 * x),
    ],
    ids=lambda value: value[:20] if isinstance(value, str) else "",
)
def test_value(text, expected):
    np.testing.assert_allclose(Formula(text)(X), expected)


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("sinn(x)", "Did you mean 'sin'"),
        ("2*t", "unknown name 't'"),
        ("2x", r"products with \*"),
        ("1½", "holds '½'"),
        ("2*x₁", "holds '₁'"),
        ("0,5", "decimals with a point"),
        ("sin(x, y)", "It takes 1"),
        ("x # + y", "Cannot read"),
        ("x.real", "may hold only"),
        ("[x for x in y]", "may hold only"),
        ("open('file')", "unknown function 'open'"),
        ("9^9^9^9", "not finite"),
        ("log(x - 2)", "not finite at"),
        ("(" * 51 + "x" + ")" * 51, "nests more than 50"),
        ("x+" * 1000 + "x", "limit is 2000"),
    ],
    ids=lambda value: value[:20],
)
def test_mistake(text, cause):
    with pytest.raises(InputError, match=cause):
        Formula(text)(X)


terms = st.recursive(
    st.sampled_from([("x", x), ("y", y), ("2.5", 2.5)]),
    lambda inner: st.tuples(inner, inner).flatmap(
        lambda pair: st.sampled_from(
            [
                (f"({pair[0][0]} - {pair[1][0]})", pair[0][1] - pair[1][1]),
                (f"{pair[0][0]} * cos({pair[1][0]})", pair[0][1] * np.cos(pair[1][1])),
            ]
        )
    ),
    max_leaves=12,
)


@given(terms)
def test_random_formulas_agree_with_numpy(term):
    np.testing.assert_allclose(Formula(term[0])(X), term[1], atol=1e-12)


@given(st.text("xy12.e+-*/^(),<' \0²⁻½") | st.lists(st.integers(0, 0x2FFF).map(chr)).map("".join))
def test_any_text_gives_numbers_or_a_message(text):
    try:
        assert np.isfinite(Formula(text)(X)).all()
    except InputError as error:
        assert "formula" in str(error)
