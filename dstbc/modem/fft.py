"""Many short FFTs of `planes`, inside kernels, where SciPy's cannot be called.

It is Stockham's radix-2 form, which needs no reordering. For the size n, the stage with runs of m
takes a = x[j·m + k] and b = x[j·m + k + n/2] to

    y[2·j·m + k] = a + b,    y[2·j·m + k + m] = (a - b)·exp(∓2πi·j·m/n).
"""

import math

import numpy as np

from dstbc.common import (
    WIDTH,
    Vector,
    aligned_empty,
    bare_kernel,
    interleave,
    interleave_2,
    interleave_4,
    interleave_8,
    kernel,
    lane_numbers,
)
from dstbc.modem.planes import Pair, load_pair, minus, phasor_at, plus, store_pair, times

FORWARD, INVERSE = -1.0, 1.0

BATCH = 1024  # Complex numbers that go through all the stages together, in the fastest cache.


@kernel
def fft(rows: np.ndarray, sign: float) -> None:
    """Transform planes (count, 2, size) in place, unscaled. The size is a power of two from 64."""
    size = rows.shape[2]
    stages, batch = round(math.log2(size)), max(BATCH // size, 1)
    twiddles = aligned_empty(stages * size).reshape(stages, 2, size // 2)
    for stage in range(stages):
        for index in range(0, size // 2, WIDTH):
            runs = math.floor((lane_numbers() + index) / (1 << stage))
            store_pair(twiddles, (stage,), index, phasor_at(runs * (sign * (1 << stage) / size)))
    spare = aligned_empty(4 * batch * size).reshape(2, batch, 2, size)
    for first in range(0, len(rows), batch):
        _transform(rows[first : first + batch], spare, twiddles)


@bare_kernel
def _transform(rows: np.ndarray, spare: np.ndarray, twiddles: np.ndarray) -> None:
    """Two stages at a time, which halves the stores. An odd one out comes last."""
    source, stages, half = rows, len(twiddles), rows.shape[2] // 2
    for stage in range(0, stages - 1, 2):
        target = rows if stage == stages - 2 else spare[stage // 2 % 2]
        for index in range(0, half // 2, WIDTH):
            low, high = _places(index, stage)
            first, second = _places(low, stage + 1)
            third, fourth = _places(high, stage + 1)
            for row in range(len(rows)):
                a, b = _butterfly_at(source, row, index, twiddles, stage)
                c, d = _butterfly_at(source, row, index + half // 2, twiddles, stage)
                a, c = _butterfly(a, c, load_pair(twiddles, (stage + 1,), low), stage + 1)
                b, d = _butterfly(b, d, load_pair(twiddles, (stage + 1,), high), stage + 1)
                store_pair(target, (row,), first, a)
                store_pair(target, (row,), second, c)
                store_pair(target, (row,), third, b)
                store_pair(target, (row,), fourth, d)
        source = target
    for row in range(len(rows) if stages % 2 else 0):
        for index in range(0, half, WIDTH):
            a, b = _butterfly_at(source, row, index, twiddles, stages - 1)
            store_pair(rows, (row,), index, a)
            store_pair(rows, (row,), index + half, b)


@bare_kernel
def _places(index: int, stage: int) -> tuple[int, int]:
    """Where a stage puts the two vectors that it makes of those at `index` and half a row on."""
    apart = max(1 << stage, WIDTH)
    first = 2 * index - (index & apart - 1)
    return first, first + apart


@bare_kernel
def _butterfly_at(
    rows: np.ndarray, row: int, index: int, twiddles: np.ndarray, stage: int
) -> tuple[Pair, Pair]:
    a, b = load_pair(rows, (row,), index), load_pair(rows, (row,), index + rows.shape[2] // 2)
    return _butterfly(a, b, load_pair(twiddles, (stage,), index), stage)


@bare_kernel
def _butterfly(a: Pair, b: Pair, twiddle: Pair, stage: int) -> tuple[Pair, Pair]:
    total, difference = plus(a, b), times(minus(a, b), twiddle)
    real, imaginary = (
        _in_runs(total[0], difference[0], stage),
        _in_runs(total[1], difference[1], stage),
    )
    return (real[0], imaginary[0]), (real[1], imaginary[1])


@bare_kernel
def _in_runs(a: Vector, b: Vector, stage: int) -> tuple[Vector, Vector]:
    """Runs of 2**stage lanes from a and b in turn."""
    if stage > 3:
        return a, b
    if stage > 1:
        return interleave_8(a, b) if stage & 1 else interleave_4(a, b)
    return interleave_2(a, b) if stage else interleave(a, b)
