"""The formula language: any text gives the right values, or a ValueError that shows the place."""

import contextlib
import operator
import tracemalloc

import numpy as np
import pytest
import scipy.special
from hypothesis import given, settings
from hypothesis import strategies as st

from hinlri_tf import SolverError, solve
from hinlri_tf.equations import Frame, system_of
from hinlri_tf.language.values import sample
from hinlri_tf.running.rollout import rollout
from hinlri_tf.schemes import SCHEMES
from tests.helpers import points, relative

X, K = points(64), np.fft.fftfreq(64, 1 / 64)
U = 0.3 * np.cos(X) + 0.2j * np.sin(2 * X) + 0.4
FUNCTIONS = {
    name: getattr(np, name)
    for name in ("conj", "real", "imag", "exp", "sin", "cos", "sinh", "cosh")
}
MARKS = {"+": operator.add, "-": operator.sub, "*": operator.mul}


def multiplied(symbol):
    return lambda u: np.fft.ifft(symbol * np.fft.fft(u + 0 * X))


def expressions(leaves, functions, size):
    """Pairs of a text and the value that it must have."""

    def grown(inner):
        calls = st.builds(
            lambda f, a: (f"{f}({a[0]})", functions[f](a[1])),
            st.sampled_from(sorted(functions)),
            inner,
        )
        pairs = st.builds(
            lambda m, a, b: (f"({a[0]}) {m} ({b[0]})", MARKS[m](a[1], b[1])),
            st.sampled_from("+-*"),
            inner,
            inner,
        )
        powers = st.builds(
            lambda m, a: (f"-({a[0]}){m}2/4", -(a[1] ** 2) / 4), st.sampled_from(["^", "**"]), inner
        )
        return calls | pairs | powers

    return st.recursive(st.sampled_from(leaves), grown, max_leaves=size)


@given(expressions([("x", X), ("i", 1j), ("pi", np.pi), (".5e0", 0.5), ("2.", 2.0)], FUNCTIONS, 6))
@pytest.mark.filterwarnings("ignore::RuntimeWarning")
def test_an_expression_has_its_value(pair):
    text, value = pair
    try:
        np.testing.assert_allclose(sample(text, {"x": X}), value, rtol=1e-9, atol=1e-9)
    except ValueError as error:
        assert "overflows" in str(error)


@pytest.mark.parametrize(
    ("text", "value"),
    [
        ("-2^2", -4),
        ("2^3^2", 512),
        ("2*3^2", 18),
        ("2^-1", 0.5),
        ("8/4/2", 1),
        ("1-2-3", -4),
        ("2**-1*4", 2),
    ],
)
def test_precedence(text, value):
    assert sample(text, {}) == value


OPERATORS = {
    "dx": multiplied(1j * K),
    "hilbert": multiplied(-1j * np.sign(K)),
    "laplacian": multiplied(-(K**2)),
    "D": multiplied(1 / (2 + 1j * K)),
    "mean": multiplied(K == 0),
    "integral": multiplied(2 * np.pi * (K == 0)),
}
TERMS = [
    ("u", U),
    ("u_x", OPERATORS["dx"](U)),
    ("abs(u)^2", abs(U) ** 2),
    ("(u + 1)*g", 0.5j * (U + 1)),
    ("u*cos(x)", U * np.cos(X)),
    ("(2 - u*w)", 2 - U * np.sin(X)),
    ("(u^2)_xx", OPERATORS["laplacian"](U**2)),
    ("p_x", multiplied(1j * K / (1 + K**2))(abs(U) ** 2)),
]


def rates(equation, u, **keywords):
    """u_t, from the symbol and the term in NumPy, and from a native Euler step."""
    frame = Frame.of(system_of(equation, **keywords), u.shape, ["u"] if np.isrealobj(u) else [])
    formula, c = frame.equation, frame.encode(u[None])[0]
    linear, tau = formula.symbol(frame.grid) * c, 1e-3
    stepped = rollout(formula, frame.grid, SCHEMES["lawson1"], c, tau, 1) / formula.propagator(
        frame.grid, tau
    )
    return [
        frame.decode(linear + term)[0]
        for term in (formula.nonlinear(frame.grid, c), (stepped - c) / tau)
    ]


@settings(max_examples=150)
@given(expressions(TERMS, {**OPERATORS, "conj": np.conj, "real": np.real, "imag": np.imag}, 4))
def test_an_equation_has_its_rate_of_change(pair):
    text, value = pair
    keywords = {
        "parameters": {"g": 0.5j, "w": np.sin(X)},
        "operators": {"D": lambda k: 1 / (2 + 1j * k)},
    }
    try:
        found = rates([f"2*i*u_t = {text} + 0*cos(x)", "p - p_xx = abs(u)^2"], U, **keywords)
    except ValueError as error:
        assert "degree" in str(error)
        return
    for rate in found:
        np.testing.assert_allclose(rate, value / 2j, atol=1e-6 * (1 + np.abs(value).max()))


@pytest.mark.parametrize("u", [U, U.real + 0.3], ids=["complex", "real"])
@pytest.mark.parametrize(
    "name",
    ["abs", "sqrt", "exp", "log", "sin", "cos", "tan", "sinh", "cosh", "tanh", "sech", "sign"],
)
def test_functions_of_a_field(name, u):
    function = (lambda z: 1 / np.cosh(z)) if name == "sech" else getattr(np, name)
    for rate in rates(f"u_t = {name}(u/3 + 0.5) + (u + 1)^1.5/(2 + u)", u):
        assert relative(rate, function(u / 3 + 0.5) + (u + 1) ** 1.5 / (2 + u)) < 1e-9


@pytest.mark.parametrize("u", [U, U.real + 0.3], ids=["complex", "real"])
@pytest.mark.parametrize("name", ["asin", "acos", "atan", "asinh", "acosh", "atanh", "angle"])
def test_inverse_functions_of_a_field(name, u):
    function, offset = getattr(np, name), 1.5 if name in ("acosh", "angle") else -0.4
    for rate in rates(f"u_t = {name}(u/9 + {offset}) + u", u):
        assert relative(rate, function(u / 9 + offset) + u) < 1e-9


def test_functions_of_real_values():
    text = "atan2(u, 2) + erf(u) + heaviside(u + 1) - heaviside(u - 1) + min(u, 2) + max(u^2, 2)"
    exact = np.arctan2(U.real, 2) + scipy.special.erf(U.real) + 3 + U.real
    assert all(relative(rate, exact) < 1e-9 for rate in rates(f"u_t = {text}", U.real))
    assert sample("heaviside(x) + max(x, 0)", {"x": np.array([-1, 0, 2.0])}).tolist() == [0, 0.5, 3]


WORDS = [*"uvxyti012g()()+-*/^==,", "u_t", "u_tt", "u_x", "u_xxt", "v_t", "2.5", "1e99", "**"]
WORDS += ["dx", "sin", "abs", "hilbert", "laplacian", "mean", "integral", "max", ")_x", "; p ="]


@settings(max_examples=400)
@given(
    st.text(max_size=30) | st.lists(st.sampled_from(WORDS), max_size=9).map(" ".join),
    st.sampled_from(["", "u_t = ", "u_t + u_xxx = u*"]),
)
@pytest.mark.filterwarnings("ignore::hinlri_tf.AccuracyWarning")
def test_any_text_is_solved_or_refused(text, start):
    for u0, equation in ((U[::8].real, (start + text).split(";")), (text, "kdv")):
        with contextlib.suppress(ValueError, SolverError):
            assert np.isfinite(
                solve(u0, equation, 1e-3, 1e-3, num_points=8, method="lawson1").u
            ).all()


NOISY_WORDS = [*"uxt2()+-*/^", "eta", "xi", "eta_x", "eta_t", "u_t", "sin", "conj", "mean", "dx"]


@settings(max_examples=300)
@given(
    st.lists(st.sampled_from([*NOISY_WORDS, "eta*", "*xi", "u*", "+ u"]), max_size=6).map(" ".join),
    st.sampled_from(["real", "complex", "uniform"]),
    st.sampled_from(["equation", "event", "whole event"]),
)
@pytest.mark.filterwarnings("ignore::hinlri_tf.AccuracyWarning")
def test_any_text_with_noise_or_in_an_event_is_solved_or_refused(text, kind, place):
    equation = "u_t = eta + xi" + f" + {text}" * (place == "equation")
    event = {"equation": "u = u", "event": f"u = {text}"}.get(place, text)
    call = {"noise": {"eta": kind, "xi": "uniform"}, "events": [(1e-3, event)], "num_points": 8}
    with contextlib.suppress(ValueError, SolverError):
        assert np.isfinite(solve(U[::8].real, equation, 1e-3, 1e-3, **call).u).all()


@pytest.mark.parametrize(
    ("equation", "message"),
    [
        ("u_t + 6uu_x = 0", r"a \* is missing.*character 8.*6>>>uu_x"),
        ("u_t + 6*uu_x = 0", r"u\*u_x"),
        ("u_t = nu*u_xx", "'nu'.*parameters"),
        ("u_t = 2j*u", "imaginary unit is i"),
        ("i*u_t = |u|^2*u", r"abs\(u\)"),
        ("u_t = sinn(u)", "did you mean"),
        ("u_t = u_y", "no axis y"),
        ("u_t + u_x", "expected '='"),
        ("u_t = u = 0", "expected the end"),
        ("u_xx = u", "no time derivative"),
        ("u*u_t = u_x", "linearly"),
        ("u_t^2 = u_x", "linearly"),
        ("u_t - u_t = u", "operator on the time derivative is zero"),
        ("u_t = (u^2)_t", "only a field can be differentiated in t"),
        ("u_t = (u^2) _x", r"a \* is missing"),
        ("u_t = max(u)", "two arguments; over the box it is for observables"),
        ("u_t = atan2(u)", "two arguments"),
        ("u_t = mean(u, 2)", "one argument"),
        ("i*u_t = max(u, 0)", "needs real values"),
        ("u_t = heaviside(i*x)", "needs real values"),
        (["u_t = p", "p^2 = u"], "p must enter its constraint linearly"),
        (["u_t = p", "cos(x)*p_xx = u"], "p must enter its constraint linearly"),
        (["u_t = p", "p_x - dx(p) = u"], "cannot be solved"),
        (["u_t = p", "p_xx = g*u"], "p and g are unknown"),
        (["u_t = u", "u_x = 1"], "defines no further field"),
        (["u_t = p_x", "p = x^2"], "periodic"),
        ("u_ttt = u", "first and second"),
        ("u_t = v_t", "one formula for each field"),
        ("u_t = u/(1 - 1)", "divides by zero"),
        ("u_t = u/x", "divides by zero"),
        ("u_t = 9^9^9*u", "overflows"),
        ("u_t = 1e999*u", "a number must"),
        ("u_t = u^1000000", "degree"),
        ("u_t = dx(u, 1e9)", "whole number"),
        ("u_t = dx(x^2)*u", "periodic"),
        ("u_t = " + "(" * 500 + "u" + ")" * 500, "nested"),
        ("u_t = " + "-" * 900 + "u", "nested"),
        ("u_t = u" + "*1" * 900, "nested"),
        ("u_t = u" + " + u" * 10**6, "characters long"),
        ("u_t = __import__('os').getcwd()", "character"),
        ("u_t = u.__class__", "character"),
    ],
    ids=lambda text: str(text)[:24],
)
def test_a_bad_formula_is_refused_at_its_place(equation, message):
    with pytest.raises(ValueError, match=message) as caught:
        solve(np.cos(X), equation, dt=0.1)
    assert ">>>" in str(caught.value)


def test_the_parts_of_a_formula_are_freed_with_its_value():
    x = np.zeros(2**18)
    tracemalloc.start()
    sample("exp(-x^2)*(1 + sin(x))", {"x": x})
    held = tracemalloc.get_traced_memory()[0]
    tracemalloc.stop()
    assert held < x.nbytes
