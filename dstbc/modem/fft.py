"""Many short FFTs of `planes`, inside kernels, where SciPy's cannot be called.

With a = x[k] and b = x[k + n/2], the even bins of an FFT of size n are the FFT of a + b, and the
odd bins that of (a - b)·exp(∓2πi·k/n). So rows are halved down to 64 points, which are four vectors
and stay in registers. There the halves are interleaved at once, which is Stockham's form.
"""

import numpy as np

from dstbc.common import (
    WIDTH,
    aligned_empty,
    bare_kernel,
    interleave,
    interleave_2,
    interleave_4,
    interleave_8,
    kernel,
    lane_numbers,
    load,
    store,
)
from dstbc.modem.planes import Pair, load_pair, minus, phasor_at, plus, store_pair, times

FORWARD, INVERSE = -1.0, 1.0

_SHORTEST = 4 * WIDTH
_RUNS = np.array([[1], [2], [4], [8]])
_ANGLES = np.arange(_SHORTEST // 2) // _RUNS * _RUNS * (2 * np.pi / _SHORTEST)
_TWIDDLES = np.stack([np.cos(_ANGLES), np.sin(_ANGLES)], axis=1).astype(np.float32)


@kernel
def fft(rows: np.ndarray, sign: float) -> None:
    """Transform planes (..., 2, size) in place, unscaled. The size is a power of two from 64."""
    size = rows.shape[-1]
    _transform(rows.reshape(-1, 2, size), sign, aligned_empty(size))


@bare_kernel
def _transform(rows: np.ndarray, sign: float, spare: np.ndarray) -> None:
    half = len(spare)
    while half > _SHORTEST:
        half //= 2
        _halve(rows, half, sign)
    for start in range(0, len(spare), _SHORTEST):
        _transform_shortest(rows, start, sign)
    while half < len(spare):
        _merge(rows, half, spare)
        half *= 2


@bare_kernel
def _halve(rows: np.ndarray, half: int, sign: float) -> None:
    for k in range(0, half, WIDTH):
        twiddle = phasor_at((lane_numbers() + k) * (sign / (2 * half)))
        for row in range(len(rows)):
            for at in range(k, rows.shape[2], 2 * half):
                a, b = load_pair(rows, (row,), at), load_pair(rows, (row,), at + half)
                store_pair(rows, (row,), at, plus(a, b))
                store_pair(rows, (row,), at + half, times(minus(a, b), twiddle))


@bare_kernel
def _merge(rows: np.ndarray, half: int, spare: np.ndarray) -> None:
    """Interleave each run of `half` even bins with the odd bins that follow it."""
    for row in range(len(rows)):
        for part in range(2):
            for start in range(0, len(spare), 2 * half):
                bins = rows[row, part, start:]
                for k in range(0, half, WIDTH):
                    store(spare, k, load(bins, k))
                for k in range(0, half, WIDTH):
                    low, high = interleave(load(spare, k), load(bins, half + k))
                    store(bins, 2 * k, low)
                    store(bins, 2 * k + WIDTH, high)


@bare_kernel
def _transform_shortest(rows: np.ndarray, start: int, sign: float) -> None:
    for row in range(len(rows)):
        a, b = load_pair(rows, (row,), start), load_pair(rows, (row,), start + WIDTH)
        c = load_pair(rows, (row,), start + 2 * WIDTH)
        d = load_pair(rows, (row,), start + 3 * WIDTH)
        for stage in range(len(_RUNS)):
            (a, b), (c, d) = (
                _butterfly(a, c, stage, 0, sign),
                _butterfly(b, d, stage, WIDTH, sign),
            )
        # What is left is an FFT of four points in each lane.
        a, b, c, d = plus(a, c), plus(b, d), minus(a, c), minus(b, d)
        d = d[1] * -sign, d[0] * sign
        store_pair(rows, (row,), start, plus(a, b))
        store_pair(rows, (row,), start + WIDTH, plus(c, d))
        store_pair(rows, (row,), start + 2 * WIDTH, minus(a, b))
        store_pair(rows, (row,), start + 3 * WIDTH, minus(c, d))


@bare_kernel
def _butterfly(a: Pair, b: Pair, stage: int, k: int, sign: float) -> tuple[Pair, Pair]:
    """The sum and the turned difference, in alternate runs of 2**stage lanes."""
    cosine, sine = load_pair(_TWIDDLES, (stage,), k)
    (w, x), (y, z) = plus(a, b), times(minus(a, b), (cosine, sine * sign))
    if stage == 0:
        real, imaginary = interleave(w, y), interleave(x, z)
    elif stage == 1:
        real, imaginary = interleave_2(w, y), interleave_2(x, z)
    elif stage == 2:
        real, imaginary = interleave_4(w, y), interleave_4(x, z)
    else:
        real, imaginary = interleave_8(w, y), interleave_8(x, z)
    return (real[0], imaginary[0]), (real[1], imaginary[1])
