"""Random numbers as pure functions of two numbers, a counter and a key. They have no state.

Stored seeds owe their paths of noise to these formulas, so they must not change.
"""

import math

from llvmlite import ir

from hinlri_tf.engines.native.builder import INTEGER, VECTOR, Value
from hinlri_tf.engines.native.layout import LANES

_BITS = ir.VectorType(INTEGER, LANES)
_ONE, _MANTISSA = 1023 << 52, 2**52 - 1  # The bits of 1.0, and a mask of a double's mantissa.
_ROOT_HALF = 0x3FE6A09E667F3BCD  # The bits of sqrt(1/2).


def _bits(number: int) -> ir.Constant:
    return ir.Constant(_BITS, number)


def _mixed(code: ir.IRBuilder, z: ir.Value) -> ir.Value:
    """The mixing function of SplitMix64 (Steele, Lea and Flood 2014)."""
    for shift, factor in ((30, 0xBF58476D1CE4E5B9), (27, 0x94D049BB133111EB)):
        z = code.mul(code.xor(z, code.lshr(z, _bits(shift))), _bits(factor))
    return code.xor(z, code.lshr(z, _bits(31)))


def uniform(counter: Value, key: Value) -> Value:
    """A number that is uniform on (0, 1], from the bits of `counter` and of `key`."""
    code = counter.code
    first, second = (code.bitcast(x.ir, _BITS) for x in (counter, key))
    z = _mixed(code, code.add(_mixed(code, first), second))
    return 2.0 - Value(code, code.bitcast(code.or_(code.lshr(z, _bits(12)), _bits(_ONE)), VECTOR))


def exponential(counter: Value, key: Value) -> Value:
    """-log of `uniform`, which is exponential with the mean 1.

    With x = 2^n m and m between sqrt(1/2) and sqrt 2, log x = n log 2 + 2 atanh((m - 1) / (m + 1)).
    """
    code = counter.code
    moved = code.add(code.bitcast(uniform(counter, key).ir, _BITS), _bits(_ONE - _ROOT_HALF))
    m = Value(
        code, code.bitcast(code.add(code.and_(moved, _bits(_MANTISSA)), _bits(_ROOT_HALF)), VECTOR)
    )
    biased = code.or_(code.lshr(moved, _bits(52)), _bits(1075 << 52))  # 2^52 + 1023 + n.
    n, s = Value(code, code.bitcast(biased, VECTOR)) - (2.0**52 + 1023), (m - 1.0) / (m + 1.0)
    series = s * s * (1 / 21)
    for power in range(19, 1, -2):
        series = s * s * (series + 1 / power)
    return n * -math.log(2) - 2.0 * (s + s * series)
