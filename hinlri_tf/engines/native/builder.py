"""A thin layer over llvmlite, so that a kernel reads like its formula.

A kernel is a machine function that is given the address of an instruction. It reads its operands
from the 64-bit words that follow, and returns the address of the next instruction.
"""

import contextlib
import itertools
from collections.abc import Callable, Iterator, Sequence
from typing import Any

from llvmlite import ir

from hinlri_tf.engines.native.layout import LANES

INTEGER, REAL, ADDRESS = ir.IntType(64), ir.DoubleType(), ir.PointerType()
VECTOR, _LANE = ir.VectorType(REAL, LANES), ir.IntType(32)
KERNEL = ir.FunctionType(ADDRESS, [ADDRESS])


def _arithmetic(on_integers: str, on_reals: str, swap: bool = False) -> Any:
    def operation(self: "Value", other: Any) -> "Value":
        pair = (self.ir, self.like(other))[:: -1 if swap else 1]
        if self.ir.type == INTEGER:
            return Value(self.code, getattr(self.code, on_integers)(*pair))
        return Value(self.code, getattr(self.code, on_reals)(*pair, flags=["contract"]))

    return operation


class Value:
    """An integer, a real number or a vector of `LANES` of them, in a register."""

    def __init__(self, code: ir.IRBuilder, value: Any) -> None:
        self.code, self.ir = code, value

    __add__ = __radd__ = _arithmetic("add", "fadd")
    __mul__ = __rmul__ = _arithmetic("mul", "fmul")
    __sub__, __rsub__ = _arithmetic("sub", "fsub"), _arithmetic("sub", "fsub", swap=True)
    __truediv__, __mod__ = _arithmetic("sdiv", "fdiv"), _arithmetic("srem", "frem")

    def __neg__(self) -> "Value":
        return Value(self.code, self.code.fneg(self.ir))

    def like(self, other: Any) -> Any:
        """`other` as an LLVM value. A Python number becomes a constant of this value's type."""
        return other.ir if isinstance(other, Value) else ir.Constant(self.ir.type, other)

    def test(self, relation: str, other: Any) -> Any:
        """The condition `self relation other`, for a `relation` such as "<". NaN makes it false."""
        compare = self.code.icmp_signed if self.ir.type == INTEGER else self.code.fcmp_ordered
        return compare(relation, self.ir, self.like(other))

    def pick(self, condition: Any, then: Any, otherwise: Any) -> "Value":
        """`then` where `condition` holds, and else `otherwise`. This value only gives the type."""
        return Value(self.code, self.code.select(condition, self.like(then), self.like(otherwise)))

    def any(self, relation: str, other: Any) -> Any:
        """Whether `self relation other` holds in any lane."""
        bits = self.code.bitcast(self.test(relation, other), ir.IntType(self.ir.type.count))
        return self.code.icmp_unsigned("!=", bits, ir.Constant(bits.type, 0))

    def at_most(self, other: Any) -> "Value":
        """The lesser of this value and `other`."""
        return self.pick(self.test("<", other), self, other)

    def call(self, name: str, *others: Any) -> "Value":
        """name(self, *others), for an LLVM intrinsic or, on single numbers, a function of libm."""
        kind, module = self.ir.type, self.code.module
        if name.startswith("llvm"):
            name += ".f64" if kind == REAL else f".v{kind.count}f64"
        function = module.globals.get(name) or ir.Function(
            module, ir.FunctionType(kind, [kind] * (1 + len(others))), name
        )
        return Value(self.code, self.code.call(function, [self.ir, *map(self.like, others)]))

    def minus_product(self, count: "Value", factor: float, is_fused: bool) -> "Value":
        """self - count * factor for whole numbers `count`, with the product taken exactly.

        Without a fused instruction, both factors are split into halves of 26 bits (Dekker 1971).
        """
        if is_fused:
            return count.call("llvm.fma", -factor, self)
        rest = self
        for a, b in itertools.product(_halves(count), _halves(factor)):
            rest = rest - a * b
        return rest

    def shuffle(self, lanes: Sequence[int], other: "Value | None" = None) -> "Value":
        """The chosen `lanes` of this vector and `other`, whose lanes are numbered in turn."""
        mask = ir.Constant(ir.VectorType(_LANE, len(lanes)), list(lanes))
        return Value(self.code, self.code.shuffle_vector(self.ir, (other or self).ir, mask))

    def splat(self, lanes: int = LANES) -> "Value":
        """A vector with this number in each of `lanes` lanes."""
        vector = self.code.insert_element(ir.Constant(VECTOR, None), self.ir, _LANE(0))
        return Value(self.code, vector).shuffle([0] * lanes)

    def lane(self, index: int) -> "Value":
        """The number in lane `index` of this vector."""
        return Value(self.code, self.code.extract_element(self.ir, _LANE(index)))

    def real(self) -> "Value":
        """This integer as a real number."""
        return Value(self.code, self.code.sitofp(self.ir, REAL))

    def integer(self) -> "Value":
        """This real number as an integer, rounded towards zero."""
        return Value(self.code, self.code.fptosi(self.ir, INTEGER))

    def power_of_two(self) -> "Value":
        """2^n for each lane n of this vector, which must be a whole number from -1022 to 1023."""
        code, bits = self.code, ir.VectorType(INTEGER, LANES)
        biased = code.bitcast((self + (2.0**52 + 1023)).ir, bits)  # n + 1023 is in the low bits.
        return Value(code, code.bitcast(code.shl(biased, ir.Constant(bits, 52)), VECTOR))

    def array(self, kind: Any = VECTOR) -> "Array":
        """The memory whose address is this integer."""
        return Array(self.code, self.code.inttoptr(self.ir, ADDRESS), kind)


def _halves(x: Any) -> tuple[Any, Any]:
    scaled = x * (2.0**27 + 1)
    high = scaled - (scaled - x)
    return high, x - high


def transposed(vectors: Sequence[Value]) -> list[Value]:
    """The transpose of a square matrix of `vectors`. Each round swaps sub-blocks of one size."""
    rows, size = list(vectors), len(vectors)
    for d in (1, 2, 4)[: size.bit_length() - 1]:
        low = [size + lane - d if lane & d else lane for lane in range(size)]
        high = [lane + d for lane in low]
        for i in range(size):
            if not i & d:
                a, b = rows[i], rows[i + d]
                rows[i], rows[i + d] = a.shuffle(low, b), a.shuffle(high, b)
    return rows


class Array:
    """Memory, indexed in 64-bit words. An access moves one `kind`: a whole vector by default."""

    def __init__(self, code: ir.IRBuilder, address: Any, kind: Any = VECTOR) -> None:
        self.code, self.address, self.kind = code, address, kind

    @property
    def numbers(self) -> "Array":
        """This memory, accessed one real number at a time."""
        return Array(self.code, self.address, REAL)

    def __add__(self, index: Value | int) -> "Array":
        offset = index.ir if isinstance(index, Value) else INTEGER(index)
        return Array(self.code, self.code.gep(self.address, [offset], source_etype=REAL), self.kind)

    def __getitem__(self, index: Value | int) -> Value:
        return Value(self.code, self.code.load((self + index).address, align=8, typ=self.kind))

    def __setitem__(self, index: Value | int, value: Value) -> None:
        self.code.store(value.ir, (self + index).address, align=8)

    def prefetch(self, index: Value) -> None:
        """Asks for the word at `index`, soon to be read, to be brought into the level 2 cache."""
        module, name = self.code.module, "llvm.prefetch.p0"
        kind = ir.FunctionType(ir.VoidType(), [ADDRESS, _LANE, _LANE, _LANE])
        function = module.globals.get(name) or ir.Function(module, kind, name)
        self.code.call(function, [(self + index).address, _LANE(0), _LANE(2), _LANE(1)])

    def watch(self, index: int) -> Value:
        """Atomically reads the integer at `index`, which another thread may have changed."""
        address = (self + index).address
        return Value(self.code, self.code.load_atomic(address, "acquire", 8, typ=INTEGER))

    def change(self, index: int, how: str, value: Value) -> Value:
        """Atomically does "sub" or "xchg" to the integer at `index`, and gives its old value."""
        old = self.code.atomic_rmw(how, (self + index).address, value.ir, "acq_rel")
        return Value(self.code, old)


class Kernel:
    """A kernel being written, whose `integer`, `number` and `arrays` read the operands in order.

    Attributes:
      width: The numbers in one of the processor's registers. A kernel that needs many registers
        takes each vector in parts of this width.
      register: The LLVM type of a vector of `width` numbers.
      has_fma: Whether the processor has a fused multiply-add.
    """

    def __init__(self, module: ir.Module, name: str, width: int, has_fma: bool) -> None:
        self.width, self.register, self.has_fma = width, ir.VectorType(REAL, width), has_fma
        function = ir.Function(module, KERNEL, name)
        self.code = ir.IRBuilder(function.append_basic_block())
        self.start, self._words = function.args[0], 1

    def _next(self, kind: Any) -> Value:
        self._words += 1
        return Array(self.code, self.start, kind)[self._words - 1]

    def integer(self) -> Value:
        """The next operand, a count."""
        return self._next(INTEGER)

    def number(self) -> Value:
        """The next operand, a real number."""
        return self._next(REAL)

    def arrays(self, count: int, kind: Any = VECTOR) -> list[Array]:
        """The next `count` operands, which are addresses, as arrays of `kind`."""
        return [Array(self.code, self._next(ADDRESS).ir, kind) for _ in range(count)]

    def constant(self, value: float | list[float], kind: Any = VECTOR) -> Value:
        """`value` as a constant of the LLVM type `kind`."""
        return Value(self.code, ir.Constant(kind, value))

    def variable(self, first: Value) -> Array:
        """A cell that a loop may change. It starts as `first`, and is read and set at index 0."""
        with self.code.goto_entry_block():
            self.code.position_at_start(self.code.block)
            cell = Array(self.code, self.code.alloca(first.ir.type), first.ir.type)
        cell.address.type = ADDRESS
        cell[0] = first
        return cell

    @contextlib.contextmanager
    def loop(self, stop: Value, step: int = LANES) -> Iterator[Value]:
        """Repeats the block for an index from 0 to below `stop`, and at least once."""
        code = self.code
        before, body = code.block, code.append_basic_block()
        code.branch(body)
        code.position_at_end(body)
        index = Value(code, code.phi(INTEGER))
        index.ir.add_incoming(INTEGER(0), before)
        yield index
        following, after = index + step, code.append_basic_block()
        index.ir.add_incoming(following.ir, code.block)
        code.cbranch(following.test("<", stop), body, after)
        code.position_at_end(after)

    @contextlib.contextmanager
    def as_long_as(self, condition: Callable[[], Any]) -> Iterator[None]:
        """Repeats the block while `condition()` holds."""
        code = self.code
        before, body, after = (code.append_basic_block() for _ in range(3))
        code.branch(before)
        code.position_at_end(before)
        code.cbranch(condition(), body, after)
        code.position_at_end(body)
        yield
        code.branch(before)
        code.position_at_end(after)

    def call(self, name: str, *arguments: Any) -> None:
        """Calls a kernel that is already written, or a function of the system with no arguments."""
        module = self.code.module
        system = ir.FunctionType(ir.VoidType(), [])
        self.code.call(module.globals.get(name) or ir.Function(module, system, name), arguments)

    @property
    def following(self) -> Any:
        """The address of the next instruction, once every operand has been taken."""
        return (Array(self.code, self.start) + self._words).address

    def finish(self) -> None:
        """Goes on to the next instruction, unless the kernel has chosen another."""
        if not self.code.block.is_terminated:
            self.code.ret(self.following)
