"""Packing a tape into the arrays that the kernel runs."""

from typing import NamedTuple

import numpy as np

from dstbc.decoders.engine.pairing import paired, steps
from dstbc.decoders.engine.tape import ONE, SEARCHES, Instruction, Operation, Tape, Term, Value

# Two sums at once, each result = operation(factor · (start + its share of the steps up to `end`)).
# For a search, `factor` is the size of the group and the steps list the operands.
_FIELDS = ("start", "factor", "result")
_BUNDLE = np.dtype(
    [(name, "u4") for name in ("operation", "end", *_FIELDS, *(f"{name}2" for name in _FIELDS))]
)
_STEP, _SINGLE_STEP = (
    np.dtype([(f"w{index}", weight) for index in range(4)] + [(name, "u4") for name in "abcd"])
    for weight in ("f8", "f4")
)


class Program(NamedTuple):
    """One decoder for one code. Registers have become rows of a (rows, lanes) memory.

    Row 0 holds 1 and the inputs follow it. The row before `scratch` holds 0, and the rest are free.
    """

    bundles: np.ndarray
    steps: np.ndarray
    inputs: int  # the row after the last input
    preparation: int  # the number of leading bundles that depend on the channel alone
    amplitudes: np.ndarray  # (K,): the rows that hold the results
    llrs: np.ndarray  # (bits,), or empty for hard decisions
    estimates: np.ndarray  # (K,), or empty
    bits_per_symbol: int
    largest_sphere: int  # the size of the largest group that needs a sphere search, or 0
    scratch: int
    rows: int


def assemble(
    tape: Tape,
    inputs: int,
    pam: int,
    amplitudes: list[Value],
    llrs: list[Value],
    estimates: list[Value],
) -> Program:
    """The part of the tape that these results need. Its first `inputs` registers stay in place."""
    results = {value.register for value in amplitudes + llrs + estimates}

    needed = _needed(tape, results)
    once = list(paired([each for each in needed if not tape.varies[each.result]]))
    again = list(paired([each for each in needed if tape.varies[each.result]]))
    # What one codeword reads of the channel, the next reads too.
    shared = {r for bundle in again for each in bundle for r in each.reads() if not tape.varies[r]}
    row_of = _allocate(once + again, inputs, results | shared)
    scratch = max(row_of.values()) + 2

    def sizes(*operations: Operation) -> list[int]:
        return [each.factor for each in needed if each.operation in operations]

    def rows(values: list[Value]) -> np.ndarray:
        return np.array([row_of[value.register] for value in values], np.uint32)

    heads, body = _encode(once + again, row_of, scratch)
    return Program(
        bundles=np.array(heads, _BUNDLE),
        steps=np.array(body, _SINGLE_STEP if tape.single else _STEP),
        inputs=inputs,
        preparation=len(once),
        amplitudes=rows(amplitudes),
        llrs=rows(llrs),
        estimates=rows(estimates),
        bits_per_symbol=pam.bit_length() - 1,
        largest_sphere=max(sizes(Operation.SPHERE), default=0),
        scratch=scratch,
        rows=scratch + 1 + max((n * (n + 1 + pam) for n in sizes(*SEARCHES)), default=0),
    )


def _needed(tape: Tape, results: set[int]) -> list[Instruction]:
    wanted, needed = set(results), []
    for each in reversed(tape.instructions):
        if not wanted.isdisjoint(each.writes()):
            wanted |= each.reads()
            needed.append(each)
    return needed[::-1]


def _allocate(bundles: list[list[Instruction]], inputs: int, kept: set[int]) -> dict[int, int]:
    """A row for each register. Rows are used again, so that the memory fits the fastest cache."""
    row_of = {register: register for register in range(inputs)}
    kept = kept | row_of.keys()
    reads = [set().union(*(each.reads() for each in bundle)) - kept for bundle in bundles]
    last_read = {register: index for index, read in enumerate(reads) for register in read}
    free: list[int] = []
    top = inputs
    for index, bundle in enumerate(bundles):
        free += [row_of[register] for register in reads[index] if last_read[register] == index]
        for each in bundle:
            if free and each.results == 1:
                row_of[each.result] = free.pop()
            else:
                row_of.update({register: top + i for i, register in enumerate(each.writes())})
                top += each.results
    return row_of


def _encode(
    bundles: list[list[Instruction]], row_of: dict[int, int], scratch: int
) -> tuple[list[tuple], list[tuple]]:
    zero = scratch - 1

    def head(each: Instruction) -> tuple[tuple[int, int, int], list[Term]]:
        """The start, factor and result, and the terms that are left for steps."""
        (weight, a, b), *rest = each.terms or [(0.0, 0, 0)]
        if weight == 1 and a == ONE.register:
            return (row_of[b], row_of[each.factor], row_of[each.result]), rest
        if weight == 1 and each.factor == ONE.register and not rest:
            return (row_of[a], row_of[b], row_of[each.result]), []
        return (zero, row_of[each.factor], row_of[each.result]), each.terms

    heads: list[tuple] = []
    body: list[tuple] = []
    for first, *others in bundles:
        second_head, second_terms = head(others[0]) if others else ((0, 0, scratch), [])
        if first.operation in SEARCHES:
            first_head = (zero, first.factor, row_of[first.result])
            body += [(weight, 0, 0, 0, row_of[a], 0, 0, 0) for weight, a, _ in first.terms]
        else:
            first_head, first_terms = head(first)
            for weights, operands in steps(first_terms, second_terms):
                body.append((*weights, *map(row_of.get, operands)))
        heads.append((first.operation, len(body), *first_head, *second_head))
    return heads, body
