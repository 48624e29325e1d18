"""The kernel that runs any decoder's program, with one channel in each vector lane."""

import math

import numpy as np

from dstbc._decoders.enumeration import enumerate_group, nearest_amplitude
from dstbc._decoders.lanes import (
    LANES,
    Lanes,
    fill,
    lane_kernel,
    load,
    multiply_add,
    store,
    where_less,
)
from dstbc._decoders.program import Program
from dstbc._decoders.sphere import LLR_LIMIT, Tree, search_sphere
from dstbc._decoders.tape import Operation

_ESTIMATE_LIMIT = 1e6  # keeps the estimates of symbols that nothing carries finite


@lane_kernel
def run(
    program: Program,
    memory: np.ndarray,
    tree: Tree,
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
            _execute(program, memory, begin, tree, capped[r, start:stop])
            _write_bits(program, memory, bits[r, start:stop])
            _write_floats(memory, program.llrs, LLR_LIMIT, llrs[r, start:stop])
            _write_floats(memory, program.estimates, _ESTIMATE_LIMIT, estimates[r, start:stop])


@lane_kernel
def _execute(
    program: Program, memory: np.ndarray, begin: int, tree: Tree, capped: np.ndarray
) -> None:
    scratch, bits, soft = program.scratch, program.bits_per_symbol, len(program.llrs) > 0
    bundles, steps = program.bundles, program.steps
    end = np.uint64(bundles[begin - 1].end if begin else 0)
    for index in range(np.uint64(begin), np.uint64(len(bundles))):
        bundle = bundles[index]
        operation, start, end = bundle.operation, end, np.uint64(bundle.end)
        if operation >= Operation.ENUMERATE:
            for i in range(start, end):
                row = scratch + np.int64(i - start)
                store(memory, row, steps[i].w0 * load(memory, steps[i].a))
            result, size = np.int64(bundle.result), np.int64(bundle.factor)
            if operation == Operation.ENUMERATE:
                enumerate_group(memory, scratch, result, size, bits, soft)
            else:
                for lane in range(len(capped)):
                    if not search_sphere(memory, scratch, result, size, soft, tree, lane):
                        capped[lane] = True
            continue
        first, second = load(memory, bundle.start), load(memory, bundle.start2)
        for i in range(start, end):
            step = steps[i]
            a, b = load(memory, step.a), load(memory, step.b)
            c, d = load(memory, step.c), load(memory, step.d)
            first = multiply_add(step.w1 * b, d, multiply_add(step.w0 * a, c, first))
            second = multiply_add(step.w3 * b, c, multiply_add(step.w2 * a, d, second))
        first, second = first * load(memory, bundle.factor), second * load(memory, bundle.factor2)
        if operation != Operation.SUM:
            first = _apply(operation, first, 1 << bits)
            if bundle.result2 != scratch:
                second = _apply(operation, second, 1 << bits)
        store(memory, bundle.result, first)
        store(memory, bundle.result2, second)


@lane_kernel
def _apply(operation: int, total: Lanes, pam: int) -> Lanes:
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


@lane_kernel
def _to_lanes(values: np.ndarray, memory: np.ndarray, first_row: int) -> None:
    for lane in range(len(values)):
        for i in range(values.shape[1]):
            memory[np.uint64(first_row + i), lane] = values[lane, i]


@lane_kernel
def _write_bits(program: Program, memory: np.ndarray, bits: np.ndarray) -> None:
    """Gray labels: each bit is a sign, and folding the amplitudes about 0 shows the next one."""
    width, byte, count = program.bits_per_symbol, fill(0.0), 0
    total = width * len(program.amplitudes)
    for row in program.amplitudes:
        folded = load(memory, row)
        for bit in range(width):
            byte = where_less(0.0, folded, byte + (128 >> (count & 7)), byte)
            folded = (1 << (width - 1 - bit)) - abs(folded)
            count += 1
            if count & 7 == 0 or count == total:
                store(memory, program.scratch, byte)
                for lane in range(len(bits)):
                    bits[lane, np.uint64((count - 1) >> 3)] = memory[
                        np.uint64(program.scratch), lane
                    ]
                byte = fill(0.0)


@lane_kernel
def _write_floats(memory: np.ndarray, rows: np.ndarray, limit: float, out: np.ndarray) -> None:
    """Copy `rows` into the columns of `out`, clipped to ±limit, with 0 for NaN."""
    for i in range(len(rows)):
        value = load(memory, rows[i])
        store(memory, rows[i], where_less(-1.0, abs(value), max(min(value, limit), -limit), 0.0))
        for lane in range(len(out)):
            out[lane, i] = memory[rows[i], lane]
