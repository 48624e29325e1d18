"""The kernel that runs any decoder's program, with one channel in each vector lane."""

import math

import numpy as np

from dstbc._decoders.enumeration import enumerate_group, nearest_amplitude
from dstbc._decoders.lanes import LANES, Lanes, fill, load, store, where_less
from dstbc._decoders.program import Program
from dstbc._decoders.sphere import LLR_LIMIT, search_sphere
from dstbc._decoders.tape import Operation
from dstbc._kernel import kernel

_ESTIMATE_LIMIT = 1e6  # keeps the estimates of symbols that nothing carries finite


@kernel
def run(
    program: Program,
    memory: np.ndarray,
    max_nodes: int,
    constants: np.ndarray,
    first: np.ndarray,
    second: np.ndarray,
    y: np.ndarray,
    bits: np.ndarray,
    llrs: np.ndarray,
    estimates: np.ndarray,
    capped: np.ndarray,
) -> None:
    """Fill `bits`, `llrs`, `estimates` and `capped`, each (R, B, ...).

    The program's inputs, in order, are `constants`, the two real arrays (B, ...) that describe
    each channel, and `y` (R, B, ...). `memory` is a work space of (program.rows, LANES).
    """
    store(memory, 0, 1.0)
    for i in range(len(constants)):
        store(memory, 1 + i, constants[i])
    first_row = 1 + len(constants)
    second_row = first_row + first.shape[1]
    y_row = second_row + second.shape[1]
    for start in range(0, y.shape[1], LANES):
        stop = min(start + LANES, y.shape[1])
        _to_lanes(first[start:stop], memory, first_row)
        _to_lanes(second[start:stop], memory, second_row)
        for r in range(len(y)):
            _to_lanes(y[r, start:stop], memory, y_row)
            begin = program.preparation if r else 0
            _execute(program, memory, begin, max_nodes, capped[r, start:stop])
            _write_bits(program, memory, bits[r, start:stop])
            _write_floats(memory, program.llrs, LLR_LIMIT, llrs[r, start:stop])
            _write_floats(memory, program.estimates, _ESTIMATE_LIMIT, estimates[r, start:stop])


@kernel
def _execute(
    program: Program, memory: np.ndarray, begin: int, max_nodes: int, capped: np.ndarray
) -> None:
    instructions, operands, weights = program.instructions, program.operands, program.weights
    scratch, bits, soft = program.scratch, program.bits_per_symbol, len(program.llrs) > 0
    for index in range(np.uint64(begin), np.uint64(len(instructions))):
        operation, result = instructions[index, 0], np.int64(instructions[index, 1])
        factor = np.int64(instructions[index, 2])
        first, end = np.uint64(instructions[index, 3]), np.uint64(instructions[index, 4])
        if operation < Operation.ENUMERATE:
            total = fill(0.0)
            for term in range(first, end):
                a, b = load(memory, operands[term, 0]), load(memory, operands[term, 1])
                total += weights[term] * a * b
            store(memory, result, _finish(operation, total * load(memory, factor), program.pam))
            continue
        for term in range(first, end):
            row = scratch + np.int64(term - first)
            store(memory, row, weights[term] * load(memory, operands[term, 0]))
        if operation == Operation.ENUMERATE:
            enumerate_group(memory, scratch, result, factor, bits, soft)
        else:
            search_sphere(memory, scratch, result, factor, bits, soft, max_nodes, capped)


@kernel
def _finish(operation: int, total: Lanes, pam: int) -> Lanes:
    if operation == Operation.SUM:
        return total
    if operation == Operation.INVERSE_ROOT:
        return 1.0 / math.sqrt(total)
    if operation == Operation.RECIPROCAL:
        return 1.0 / total
    if operation == Operation.SLICE:
        return nearest_amplitude(total, pam)
    odds = 1.0 - min(abs(total), LLR_LIMIT) * (1 / 64)
    for _ in range(6):  # (1 - x/64)^64 is near enough to exp(-x)
        odds *= odds
    return odds / (1.0 + odds)


@kernel
def _to_lanes(values: np.ndarray, memory: np.ndarray, first_row: int) -> None:
    for lane in range(len(values)):
        for i in range(values.shape[1]):
            memory[np.uint64(first_row + i), lane] = values[lane, i]


@kernel
def _write_bits(program: Program, memory: np.ndarray, bits: np.ndarray) -> None:
    rows, width = program.amplitudes, program.bits_per_symbol
    for lane in range(len(bits)):
        for i in range(len(rows)):
            level = (int(memory[rows[i], lane]) + program.pam - 1) >> 1
            label = level ^ (level >> 1)
            for bit in range(width):
                bits[lane, np.uint64(i * width + bit)] = (label >> (width - 1 - bit)) & 1


@kernel
def _write_floats(memory: np.ndarray, rows: np.ndarray, limit: float, out: np.ndarray) -> None:
    """Copy `rows` into the columns of `out`, clipped to ±limit, with 0 for NaN."""
    for i in range(len(rows)):
        value = load(memory, rows[i])
        store(memory, rows[i], where_less(-1.0, abs(value), max(min(value, limit), -limit), 0.0))
        for lane in range(len(out)):
            out[lane, i] = memory[rows[i], lane]
