"""Products of small float32 matrices, inside kernels.

Numba's `@` would call SciPy's BLAS, whose threads would compete with the other nodes' processes.
The rows of `second` and of the result are contiguous, and a whole number of vectors long.
"""

import numpy as np

from dstbc.common import WIDTH, aligned_empty, bare_kernel, kernel, load, multiply_add, splat, store


@kernel
def product(first: np.ndarray, second: np.ndarray) -> np.ndarray:
    """first @ second."""
    result = aligned_empty(len(first), second.shape[1])
    multiply_into(result, first, second)
    return result


@bare_kernel
def multiply_into(result: np.ndarray, first: np.ndarray, second: np.ndarray) -> None:
    """result[:] = first @ second, eight rows at a time. A `first` of one row serves them all."""
    last = len(first) - 1
    for k in range(0, result.shape[1], WIDTH):
        for i in range(0, len(result), 8):
            rows = (
                *(min(i, last), min(i + 1, last), min(i + 2, last), min(i + 3, last)),
                *(min(i + 4, last), min(i + 5, last), min(i + 6, last), min(i + 7, last)),
            )
            a = b = c = d = e = f = g = h = splat(0)
            for j in range(len(second)):
                values = load(second, (j, k))
                a = multiply_add(first[rows[0], j], values, a)
                b = multiply_add(first[rows[1], j], values, b)
                c = multiply_add(first[rows[2], j], values, c)
                d = multiply_add(first[rows[3], j], values, d)
                e = multiply_add(first[rows[4], j], values, e)
                f = multiply_add(first[rows[5], j], values, f)
                g = multiply_add(first[rows[6], j], values, g)
                h = multiply_add(first[rows[7], j], values, h)
            # Sums past the last row land on it, and its own is stored after them.
            end = len(result) - 1
            store(result, (min(i + 7, end), k), h)
            store(result, (min(i + 6, end), k), g)
            store(result, (min(i + 5, end), k), f)
            store(result, (min(i + 4, end), k), e)
            store(result, (min(i + 3, end), k), d)
            store(result, (min(i + 2, end), k), c)
            store(result, (min(i + 1, end), k), b)
            store(result, (i, k), a)
