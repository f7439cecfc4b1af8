"""The functions of the formula language, for real or complex values on any engine."""

from collections.abc import Callable

import numpy as np

from hinlri_tf.spectral import Tensor, abs2, as_complex, cexp, is_complex, ops, scale

_TINY = np.float64(1e-300)  # Keeps gradients finite at zero.


def times(a: Tensor, b: Tensor) -> Tensor:
    """The product `a` * `b`, where each factor may be real or complex."""
    if is_complex(a) == is_complex(b):
        return a * b
    return scale(b, a) if is_complex(a) else scale(a, b)


def plus(a: Tensor, b: Tensor) -> Tensor:
    """The sum `a` + `b`, where each term may be real or complex."""
    return a + b if is_complex(a) == is_complex(b) else as_complex(a) + as_complex(b)


def inverse(z: Tensor) -> Tensor:
    """1 / z."""
    return scale(1 / abs2(z), ops.conj(z)) if is_complex(z) and not ops.is_known(z) else 1 / z


def power(z: Tensor, exponent: Tensor) -> Tensor:
    """`z` to the power `exponent`, by repeated squaring if that is a small whole number."""
    if ops.is_known(exponent) and np.ndim(exponent) == 0 and exponent in range(-64, 65):
        count = round(abs(exponent))
        if count < 2:
            result = z if count else np.float64(1)
        else:
            half = power(z, count // 2)
            result = half * half * z if count % 2 else half * half
        return inverse(result) if np.real(exponent) < 0 else result
    if ops.is_known([z, exponent]):
        return np.power(z, exponent)
    return FUNCTIONS["exp"](times(exponent, FUNCTIONS["log"](z + _TINY)))


def _either(
    known: Callable[[Tensor], Tensor],
    on_reals: Callable[[Tensor], Tensor] | None,
    general: Callable[[Tensor], Tensor],
) -> Callable[[Tensor], Tensor]:
    """Builds a function that picks `known` for NumPy values, else `on_reals` or `general`."""

    def function(z: Tensor) -> Tensor:
        if ops.is_known(z):
            return known(z)
        return on_reals(z) if on_reals and not is_complex(z) else general(z)

    return function


def _modulus(z: Tensor) -> Tensor:
    return ops.sqrt(abs2(z) + _TINY)


def _log(z: Tensor) -> Tensor:
    return ops.make_complex(ops.log(abs2(z) + _TINY) / 2, ops.atan2(ops.imag(z), ops.real(z)))


_exp = _either(np.exp, ops.exp, cexp)
_sinh = _either(np.sinh, None, lambda z: (_exp(z) - _exp(-z)) * 0.5)
_cosh = _either(np.cosh, None, lambda z: (_exp(z) + _exp(-z)) * 0.5)
_sin = _either(np.sin, ops.sin, lambda z: _sinh(z * 1j) * -1j)
_cos = _either(np.cos, ops.cos, lambda z: _cosh(z * 1j))
_sqrt = _either(np.sqrt, ops.sqrt, lambda z: cexp(_log(z) * 0.5))
_logarithm = _either(np.log, ops.log, _log)


def _asinh(z: Tensor) -> Tensor:
    """asinh z = log(z + sqrt(z^2 + 1)), taken at -z where Re z < 0 so that no digits are lost."""
    sign = ops.where(ops.real(z) < 0, np.float64(-1), np.float64(1))
    return scale(sign, _logarithm(scale(sign, z) + _sqrt(z * z + 1)))


def _atanh(z: Tensor) -> Tensor:
    return (_logarithm(1 + z) - _logarithm(1 - z)) * 0.5


def _of_reals(function: Callable[..., Tensor]) -> Callable[..., Tensor]:
    """Applies `function` to real parts, since a real field may be stored as a complex one.

    `Properties.require_real_arguments` checks that the arguments are indeed real.
    """
    return lambda *values: function(*map(ops.real, values))


_asin = _either(
    np.arcsin, lambda x: ops.atan2(x, ops.sqrt(1 - x * x)), lambda z: _asinh(z * 1j) * -1j
)

# The functions whose names no field, parameter or operator may have.
RESERVED: dict[str, Callable[..., Tensor]] = {
    "abs": _either(np.abs, ops.absolute, _modulus),
    "conj": ops.conj,
    "real": ops.real,
    "imag": ops.imag,
    "sqrt": _sqrt,
    "exp": _exp,
    "log": _logarithm,
    "sin": _sin,
    "cos": _cos,
    "tan": _either(np.tan, None, lambda z: _sin(z) * inverse(_cos(z))),
    "sinh": _sinh,
    "cosh": _cosh,
    "tanh": _either(np.tanh, ops.tanh, lambda z: _sinh(z) * inverse(_cosh(z))),
    "sech": lambda z: inverse(_cosh(z)),
    "sign": _either(np.sign, None, lambda z: times(1 / _modulus(z), z)),
}
# The functions of real values alone. A user's own name overrides any function not in RESERVED.
OF_REALS = {
    "atan2": _of_reals(ops.atan2),
    "erf": _of_reals(ops.erf),
    "heaviside": _of_reals(lambda x: (1 + RESERVED["sign"](x)) / 2),
    "floor": _of_reals(ops.floor),
    "mod": _of_reals(lambda a, b: a - b * ops.floor(a / b)),
    "min": _of_reals(ops.minimum),
    "max": _of_reals(ops.maximum),
}
FUNCTIONS = {
    **RESERVED,
    **OF_REALS,
    "angle": lambda z: ops.atan2(ops.imag(z), ops.real(z)),
    "atan": _either(
        np.arctan, lambda x: ops.atan2(x, np.float64(1)), lambda z: _atanh(z * 1j) * -1j
    ),
    "asin": _asin,
    "acos": _either(np.arccos, None, lambda z: np.pi / 2 - _asin(z)),
    "atanh": _either(np.arctanh, None, _atanh),
    "asinh": _either(np.arcsinh, None, _asinh),
    "acosh": _either(np.arccosh, None, lambda z: _logarithm(z + _sqrt(z + 1) * _sqrt(z - 1))),
}


def arguments(name: str) -> int:
    """The number of arguments that the function `name` takes."""
    return 2 if name in ("atan2", "min", "max", "mod") else 1
