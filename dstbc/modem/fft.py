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
from dstbc.modem.planes import load_pair, minus, phasor_at, plus, store_pair, times

FORWARD, INVERSE = -1.0, 1.0

_BATCH = 1024  # Complex numbers that go through all the stages together, in the fastest cache.


@kernel
def fft(rows: np.ndarray, sign: float) -> None:
    """Transform planes (count, 2, size) in place, unscaled. The size is a power of two from 32."""
    size = rows.shape[2]
    stages, batch = round(math.log2(size)), max(_BATCH // size, 1)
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
    source, half = rows, rows.shape[2] // 2
    for stage in range(len(twiddles)):
        target = rows if stage == len(twiddles) - 1 else spare[stage % 2]
        apart = max(1 << stage, WIDTH)
        for index in range(0, half, WIDTH):
            twiddle, place = load_pair(twiddles, (stage,), index), 2 * index - (index & apart - 1)
            for row in range(len(rows)):
                a, b = load_pair(source, (row,), index), load_pair(source, (row,), index + half)
                total, difference = plus(a, b), times(minus(a, b), twiddle)
                real = _in_runs(total[0], difference[0], stage)
                imaginary = _in_runs(total[1], difference[1], stage)
                store_pair(target, (row,), place, (real[0], imaginary[0]))
                store_pair(target, (row,), place + apart, (real[1], imaginary[1]))
        source = target


@bare_kernel
def _in_runs(a: Vector, b: Vector, stage: int) -> tuple[Vector, Vector]:
    """Runs of 2**stage lanes from a and b in turn."""
    if stage > 3:
        return a, b
    if stage > 1:
        return interleave_8(a, b) if stage & 1 else interleave_4(a, b)
    return interleave_2(a, b) if stage else interleave(a, b)
