"""Packing a tape into the arrays that the kernel runs."""

from typing import NamedTuple

import numpy as np

from dstbc._decoders.cancellation import Decisions
from dstbc._decoders.tape import Instruction, Operation, Tape, Value

_SEARCHES = (Operation.ENUMERATE, Operation.SPHERE)


class Program(NamedTuple):
    """One decoder for one code. Registers have become rows of a (rows, LANES) memory.

    Row 0 holds 1 and the inputs follow it. Searches work in the rows from `scratch` on.
    """

    instructions: np.ndarray  # (count, 5): operation, result, factor, first term, end of terms
    operands: np.ndarray  # (terms, 2): the rows that each term multiplies
    weights: np.ndarray  # (terms,)
    preparation: int  # the number of leading instructions that depend on the channel alone
    amplitudes: np.ndarray  # (K,): the rows that hold the results
    llrs: np.ndarray  # (bits,), or empty for hard decisions
    estimates: np.ndarray  # (K,), or empty
    pam: int
    bits_per_symbol: int
    scratch: int
    rows: int


def assemble(tape: Tape, inputs: int, decisions: Decisions, pam: int) -> Program:
    """The part of `tape` that `decisions` need. Its first `inputs` registers keep their places."""
    order = sorted(decisions.amplitudes)
    amplitudes = [decisions.amplitudes[i] for i in order]
    llrs = [llr for i in order for llr in decisions.llrs.get(i, [])]
    estimates = [decisions.estimates[i] for i in order if i in decisions.estimates]
    results = {value.register for value in amplitudes + llrs + estimates}

    steps = sorted(_needed(tape, results), key=lambda step: tape.varies[step.result])
    row_of = _allocate(steps, inputs, results, tape.varies)
    table, end = [], 0
    for step in steps:
        factor = step.factor if step.operation in _SEARCHES else row_of[step.factor]
        table.append((step.operation, row_of[step.result], factor, end, end + len(step.terms)))
        end += len(step.terms)
    terms = [term for step in steps for term in step.terms]

    def rows(values: list[Value]) -> np.ndarray:
        return np.array([row_of[value.register] for value in values], np.uint32)

    scratch = max(row_of.values()) + 1
    searches = [step for step in steps if step.operation in _SEARCHES]
    return Program(
        instructions=np.array(table, np.uint32),
        operands=np.array([(row_of[a], row_of[b]) for _, a, b in terms], np.uint32).reshape(-1, 2),
        weights=np.array([weight for weight, _, _ in terms], np.float64),
        preparation=sum(not tape.varies[step.result] for step in steps),
        amplitudes=rows(amplitudes),
        llrs=rows(llrs),
        estimates=rows(estimates),
        pam=pam,
        bits_per_symbol=pam.bit_length() - 1,
        scratch=scratch,
        rows=scratch + max((len(step.terms) + step.factor * pam for step in searches), default=0),
    )


def _reads(step: Instruction) -> set[int]:
    registers = {register for _, a, b in step.terms for register in (a, b)}
    return registers if step.operation in _SEARCHES else registers | {step.factor}


def _needed(tape: Tape, results: set[int]) -> list[Instruction]:
    wanted, steps = set(results), []
    for step in reversed(tape.instructions):
        if not wanted.isdisjoint(range(step.result, step.result + step.results)):
            wanted |= _reads(step)
            steps.append(step)
    return steps[::-1]


def _allocate(
    steps: list[Instruction], inputs: int, results: set[int], varies: list[bool]
) -> dict[int, int]:
    """A row for each register. Rows are used again, so that the memory fits the fastest cache."""
    reads = [_reads(step) for step in steps]
    last_read = {register: index for index, read in enumerate(reads) for register in read}
    kept = results | set(range(inputs))
    for step, read in zip(steps, reads, strict=True):
        if varies[step.result]:  # What it reads of the channel, the next codeword reads too.
            kept.update(register for register in read if not varies[register])

    row_of = {register: register for register in range(inputs)}
    free: list[int] = []
    top = inputs
    for index, (step, read) in enumerate(zip(steps, reads, strict=True)):
        free += [row_of[register] for register in read - kept if last_read[register] == index]
        if free and step.results == 1:
            row_of[step.result] = free.pop()
        else:
            row_of.update({step.result + i: top + i for i in range(step.results)})
            top += step.results
    return row_of
