"""The kernel that runs any decoder's program, with one channel in each vector lane."""

import math
from typing import Any

import numpy as np

from dstbc.common import bare_kernel, multiply_add, where_less
from dstbc.decoders.engine.enumeration import enumerate_group, nearest_amplitude
from dstbc.decoders.engine.lanes import (
    LANES,
    TILE,
    Lanes,
    fill,
    load,
    prefetch,
    rough_log,
    store,
    transpose_tile,
)
from dstbc.decoders.engine.program import Program
from dstbc.decoders.engine.sphere import search_sphere
from dstbc.decoders.engine.tape import Operation
from dstbc.decoders.engine.tree import Tree

_signed: Any = np.int64  # Numba's int() leaves an unsigned number unsigned.

_SPREAD = np.unpackbits(np.arange(256, dtype=np.uint8)).view("<i8")  # a byte for each bit
LLR_LIMIT = 32.0
ESTIMATE_LIMIT = 1e6  # keeps the estimates of symbols that nothing carries finite


@bare_kernel
def run(
    program: Program,
    memory: np.ndarray,
    tree: Tree,
    inputs: tuple[np.ndarray, ...],
    outputs: tuple[np.ndarray, ...],
    begin: int,
    end: int,
) -> None:
    """Decode every codeword on the channels from `begin` to `end`.

    `memory` is (program.rows, LANES), with the constants in place. The `inputs` are two real
    arrays (B, ...) that describe the channels, and y (R, B, ...). The `outputs`, each (R, B, ...),
    are the bits, the LLRs, the estimates and the flags of capped searches.
    """
    first, second, y = inputs
    bits, llrs, estimates, capped = outputs
    free, y_row = program.scratch, program.inputs - y.shape[2]
    second_row = y_row - second.shape[1]
    for start in range(begin, end, LANES):
        stop = min(start + LANES, end)
        _to_lanes(first[start:stop], memory, second_row - first.shape[1])
        _to_lanes(second[start:stop], memory, second_row)
        for r in range(len(y)):
            _to_lanes(y[r, start:stop], memory, y_row)
            skipped, spheres = program.preparation if r else 0, (tree, capped[r, start:stop])
            coming = second[stop : stop + LANES], y[r, stop : stop + LANES]
            execute(program, memory, skipped, spheres, coming)
            _write_bits(program, memory, bits[r, start:stop])
            _write_floats(memory, program.llrs, LLR_LIMIT, free, llrs[r, start:stop])
            _write_floats(memory, program.estimates, ESTIMATE_LIMIT, free, estimates[r, start:stop])


@bare_kernel
def execute(
    program: Program,
    memory: np.ndarray,
    begin: int,
    spheres: tuple[Tree, np.ndarray] | None,
    coming: tuple[np.ndarray, ...],
) -> None:
    """Run the bundles from `begin` on. Indices are unsigned, which spares a test for each.

    `spheres` is a sphere search's tree, and each lane's flag for reaching its cap. The two `coming`
    inputs are fetched into the cache meanwhile, a little with each bundle.
    """
    bundles, steps, pam = program.bundles, program.steps, 1 << program.bits_per_symbol
    gains, samples = coming
    gains_prefetch = gains.nbytes // len(bundles) + 1
    samples_prefetch = samples.nbytes // len(bundles) + 1
    end = np.uint64(bundles[begin - 1].end if begin else 0)
    for index in range(np.uint64(begin), np.uint64(len(bundles))):
        prefetch(gains, _signed(index) * gains_prefetch)
        prefetch(samples, _signed(index) * samples_prefetch)
        bundle = bundles[index]
        operation, start, end = bundle.operation, end, np.uint64(bundle.end)
        if operation >= Operation.ENUMERATE:
            _search(program, memory, bundle, steps[start:end], spheres)
            continue
        first, second = load(memory, bundle.start), load(memory, bundle.start2)
        for i in range(start, end):
            step = steps[i]
            a, b = load(memory, step.a), load(memory, step.b)
            c, d = load(memory, step.c), load(memory, step.d)
            first = multiply_add(step.w1 * b, d, multiply_add(step.w0 * a, c, first))
            second = multiply_add(step.w3 * b, c, multiply_add(step.w2 * a, d, second))
        if operation != Operation.SUM:
            first = _apply(operation, first, load(memory, bundle.factor), pam)
            if bundle.result2 != program.scratch:
                second = _apply(operation, second, load(memory, bundle.factor2), pam)
        elif bundle.factor | bundle.factor2:  # Row 0 holds 1.
            first *= load(memory, bundle.factor)
            second *= load(memory, bundle.factor2)
        store(memory, bundle.result, first)
        store(memory, bundle.result2, second)


@bare_kernel
def _search(
    program: Program,
    memory: np.ndarray,
    bundle: Any,
    operands: np.ndarray,
    spheres: tuple[Tree, np.ndarray] | None,
) -> None:
    problem, soft = program.scratch, len(program.llrs) > 0
    for i in range(len(operands)):
        store(memory, problem + i, operands[i].w0 * load(memory, operands[i].a))
    result, size = _signed(bundle.result), _signed(bundle.factor)
    if bundle.operation == Operation.ENUMERATE:
        enumerate_group(memory, problem, result, size, program.bits_per_symbol, soft)
    elif spheres is not None:
        tree, capped = spheres
        for lane in range(len(capped)):
            if not search_sphere(memory, problem, result, size, soft, tree, lane):
                capped[lane] = True


@bare_kernel
def _apply(operation: int, total: Lanes, factor: Lanes, pam: int) -> Lanes:
    if operation == Operation.BOUND:
        bound = max(0.0 - rough_log(abs(factor)), 1.0)
        return max(0.0 - bound, min(bound, total))
    total *= factor
    if operation == Operation.INVERSE_ROOT:
        return 1.0 / math.sqrt(abs(total))  # Rounding can take a pivot of 0 below it.
    if operation == Operation.RECIPROCAL:
        return 1.0 / total
    if operation == Operation.SLICE:
        return nearest_amplitude(total, pam)
    odds = 1.0 - min(abs(total), LLR_LIMIT) * (1 / 64)
    for _ in range(6):  # (1 - x/64)^64 is near enough to exp(-x)
        odds *= odds
    return odds / (1.0 + odds)


@bare_kernel
def _to_lanes(values: np.ndarray, memory: np.ndarray, first_row: int) -> None:
    lanes, width = values.shape
    whole = lanes // TILE * TILE if values.itemsize == 8 and width >= TILE else 0
    for lane in range(0, whole, TILE):
        for start in range(0, width, TILE):
            i = min(start, width - TILE)
            transpose_tile(values, lane, i, memory, first_row + i)
    for lane in range(whole, lanes):
        for i in range(width):
            memory[np.uint64(first_row + i), lane] = values[lane, i]


@bare_kernel
def _write_bits(program: Program, memory: np.ndarray, bits: np.ndarray) -> None:
    """Gray labels: each bit is a sign, and folding the amplitudes about 0 shows the next one."""
    width, byte, count = program.bits_per_symbol, fill(memory, 0.0), 0
    for row in program.amplitudes:
        folded = load(memory, row)
        for bit in range(width):
            byte = where_less(0.0, folded, byte + (128 >> (count & 7)), byte)
            folded = (1 << (width - 1 - bit)) - abs(folded)
            count += 1
            if count & 7 == 0 or count == width * len(program.amplitudes):
                store(memory, program.scratch, byte)
                _unpack(memory[program.scratch], bits, (count - 1) & ~7, count)
                byte = fill(memory, 0.0)


@bare_kernel
def _unpack(packed: np.ndarray, bits: np.ndarray, start: int, stop: int) -> None:
    """Spread each lane's byte over those columns of `bits`: as one 64-bit store, if there are 8."""
    for lane in range(len(bits)):
        word = _SPREAD[np.uint8(packed[lane])]
        if stop - start == 8:
            for k in range(8):
                bits[lane, np.uint64(start) + np.uint64(k)] = word >> (8 * k)
        else:
            for k in range(stop - start):
                bits[lane, np.uint64(start + k)] = word >> (8 * k)


@bare_kernel
def finite(value: Lanes, limit: float) -> Lanes:
    """Clipped to ±limit, with 0 for NaN."""
    return where_less(-1.0, abs(value), max(min(value, limit), -limit), 0.0)


@bare_kernel
def _write_floats(
    memory: np.ndarray, rows: np.ndarray, limit: float, scratch: int, out: np.ndarray
) -> None:
    """Copy `rows` into the columns of `out`, made `finite`."""
    for i in range(len(rows)):
        store(memory, scratch, finite(load(memory, rows[i]), limit))
        for lane in range(len(out)):
            out[lane, i] = memory[np.uint64(scratch), lane]
