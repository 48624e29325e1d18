"""Arithmetic that is recorded, not done, and simplified on the way.

A decoder's linear algebra is written once, in general form, on `Value`s. The tape drops products
with zero, cancels equal and opposite terms, and never records the same sum twice. What is left is
a program for one code that has all of that code's structure: a block-diagonal covariance, a banded
Gram matrix, the four equal and orthogonal parts of an Alamouti block.
"""

from collections.abc import Iterable, Sequence
from enum import IntEnum
from typing import NamedTuple

from dstbc.common import InputError

MAX_PRODUCTS = 5_000_000

# Weights that differ by less than this fraction differ only by rounding.
_ROUNDING = 4e-15


class Operation(IntEnum):
    """What an instruction does with s = factor · Σ weight·a·b. A search takes a list instead."""

    SUM = 0
    INVERSE_ROOT = 1  # 1 / sqrt(s)
    RECIPROCAL = 2  # 1 / s
    SLICE = 3  # the PAM amplitude nearest to s
    ERROR_PROBABILITY = 4  # the chance that a bit with the LLR s is wrong
    BOUND = 5  # the LLR Σ, held to what a chance of error equal to the factor allows
    ENUMERATE = 6
    SPHERE = 7


SEARCHES = (Operation.ENUMERATE, Operation.SPHERE)


class Value(NamedTuple):
    """A known multiple of a register, whose content is known only at run time."""

    scale: float
    register: int

    def times(self, scale: float) -> "Value":
        return Value(self.scale * scale, self.register)


ZERO = Value(0.0, 0)
ONE = Value(1.0, 0)

Term = tuple[float, int, int]  # a weight and two registers


class Instruction(NamedTuple):
    operation: Operation
    result: int  # its first register
    results: int
    factor: int  # a register; for a search, the size of the group
    terms: list[Term]

    def reads(self) -> set[int]:
        registers = {register for _, a, b in self.terms for register in (a, b)}
        return registers if self.operation in SEARCHES else registers | {self.factor}

    def writes(self) -> range:
        return range(self.result, self.result + self.results)


class Sum(dict[tuple[int, int], float]):
    """An unfinished Σ weight·a·b: the weight of each pair of registers."""

    def add(self, a: Value, b: Value = ONE, weight: float = 1.0) -> "Sum":
        if weight := weight * a.scale * b.scale:
            i, j = a.register, b.register
            pair = (i, j) if i < j else (j, i)
            total = self.get(pair, 0.0) + weight
            if abs(total) > _ROUNDING * abs(weight):
                self[pair] = total
            else:
                del self[pair]
        return self

    @classmethod
    def of(cls, products: Iterable[tuple[Value, Value]]) -> "Sum":
        total = cls()
        for a, b in products:
            total.add(a, b)
        return total


class Tape:
    """Instructions in order. Register 0 holds 1, and every other is written once."""

    def __init__(self, single: bool = False) -> None:
        self.single = single  # It will run in single precision.
        self.instructions: list[Instruction] = []
        # For each register: does it change from one codeword to the next on the same channel?
        self.varies = [False]
        self._known: dict[object, Instruction] = {}
        self._products = 0

    def inputs(self, count: int, varies: bool = False) -> list[Value]:
        """New registers in a row, which the caller fills."""
        first = len(self.varies)
        self.varies += [varies] * count
        return [Value(1.0, first + i) for i in range(count)]

    def value(self, total: Sum, factor: Value = ONE) -> Value:
        """factor · total, as a multiple of a register that exists already if there is one."""
        if not total or not factor.scale:
            return ZERO
        terms = [(weight, a, b) for (a, b), weight in sorted(total.items())]
        lead, a, b = terms[0]
        if len(terms) == 1 and a == ONE.register:
            if factor.register == ONE.register:
                return Value(lead * factor.scale, b)
            return self.value(Sum().add(Value(lead, b), factor))
        terms = [(weight / lead, a, b) for weight, a, b in terms]
        return self._once(Operation.SUM, terms, factor.register).times(lead * factor.scale)

    def product(self, a: Value, b: Value) -> Value:
        return self.value(Sum().add(a, b))

    def apply(self, operation: Operation, total: Sum, factor: Value = ONE) -> Value:
        """operation(factor · total), in a register of its own with a scale of 1."""
        terms = [(weight * factor.scale, a, b) for (a, b), weight in sorted(total.items())]
        return self._once(operation, terms, factor.register)

    def search(
        self, operation: Operation, size: int, operands: Sequence[Value], results: int
    ) -> list[Value]:
        """The results of a search over a group of `size` symbols."""
        values = self.inputs(results, varies=True)
        terms = [(scale, register, ONE.register) for scale, register in operands]
        self.instructions.append(Instruction(operation, values[0].register, results, size, terms))
        return values

    def spend(self, products: int) -> None:
        """Count work that is about to be done, and refuse a plan that would take minutes."""
        self._products += products
        if self._products > MAX_PRODUCTS:
            raise InputError(
                f"decoding this code takes more than {MAX_PRODUCTS:,} products for each codeword, "
                "which is the limit; use a smaller code or fewer antennas"
            )

    def _once(self, operation: Operation, terms: list[Term], factor: int) -> Value:
        key = (operation, factor, *[(_rounded(weight), a, b) for weight, a, b in terms])
        known = self._known.get(key)
        if known is None or not _equal(known.terms, terms):
            varies = self.varies
            changes = varies[factor] or any(varies[a] or varies[b] for _, a, b in terms)
            result = self.inputs(1, changes)[0].register
            known = self._known[key] = Instruction(operation, result, 1, factor, terms)
            self.instructions.append(known)
        return Value(1.0, known.result)


def _equal(these: list[Term], those: list[Term]) -> bool:
    pairs = zip(these, those, strict=True)
    return these == those or all(abs(a[0] - b[0]) <= _ROUNDING * abs(a[0]) for a, b in pairs)


def _rounded(weight: float) -> float:
    """The leading 39 bits (Veltkamp's split), so that rounding errors do not hide a repeat."""
    shifted = weight * (2**14 + 1)
    return shifted - (shifted - weight)
