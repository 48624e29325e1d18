"""The search over a large group, one lane at a time. Its rows are those of `enumerate_group`.

Q may be singular. With a ridge ε, RᵀR = Q + εI and Rᵀw = b, the metric is, but for a constant,

    ‖w - Ru‖² + ε Σ ((pam - 1)² - u_i²).

No term is negative, so a depth-first search that drops a branch once its partial sum is too large
finds the exact minimum for any ε > 0. The noise level is the ε that prunes best.
"""

import math

import numpy as np

from dstbc._kernel import kernel

LLR_LIMIT = 32.0


@kernel
def search_sphere(
    memory: np.ndarray,
    problem: int,
    result: int,
    size: int,
    bits: int,
    soft: bool,
    max_nodes: int,
    capped: np.ndarray,
) -> None:
    """Search as many lanes as `capped` has, and set it where `max_nodes` were not enough."""
    factor, order = np.empty((size, size + 1)), np.empty(size, np.int64)
    best, least = np.empty(size, np.int64), np.empty((size, bits, 2))
    for lane in range(len(capped)):
        ridge = memory[problem + size * size + size, lane]
        for i in range(size):
            for j in range(size):
                factor[i, j] = memory[problem + i * size + j, lane]
            factor[i, i] += ridge
            factor[i, size] = memory[problem + size * size + i, lane]
        _sorted_cholesky(factor, order)
        if not _walk(factor, ridge, LLR_LIMIT if soft else 0.0, max_nodes, best, least):
            capped[lane] = True
        for k in range(size):
            memory[result + order[k], lane] = 2 * best[k] - ((1 << bits) - 1)
            for bit in range(bits if soft else 0):
                llr = max(min(least[k, bit, 1] - least[k, bit, 0], LLR_LIMIT), -LLR_LIMIT)
                memory[result + size + (order[k] + 1) * bits - 1 - bit, lane] = llr


@kernel
def _sorted_cholesky(matrix: np.ndarray, order: np.ndarray) -> None:
    """Turn [A b] into [R w], taking the weakest symbol first so that it is searched last."""
    size = len(order)
    for k in range(size):
        order[k] = k
    for k in range(size):
        weakest = k
        for i in range(k + 1, size):
            if matrix[i, i] < matrix[weakest, weakest]:
                weakest = i
        order[k], order[weakest] = order[weakest], order[k]
        for i in range(size):
            matrix[i, k], matrix[i, weakest] = matrix[i, weakest], matrix[i, k]
        scale = 1.0 / math.sqrt(matrix[weakest, k])
        for j in range(k, size + 1):
            matrix[weakest, j], matrix[k, j] = matrix[k, j], matrix[weakest, j] * scale
        for i in range(k + 1, size):
            for j in range(k + 1, size + 1):
                matrix[i, j] -= matrix[k, i] * matrix[k, j]


@kernel
def _walk(
    factor: np.ndarray,
    ridge: float,
    margin: float,
    max_nodes: int,
    best: np.ndarray,
    least: np.ndarray,
) -> bool:
    """Walk the tree from the last symbol to the first, nearest level first; True if it finished.

    Fills `best` with the levels of the best point, and `least[symbol, bit, value]` with the least
    metric of a point with that bit at that value, where that is within `margin` of the best.
    """
    size, top = len(best), (1 << least.shape[1]) - 1
    levels, below, above = np.zeros(size, np.int64), best.copy(), best.copy()
    target, centre, partial = np.zeros(size), np.zeros(size), np.zeros(size + 1)
    best[:], least[:] = 0, math.inf
    best_metric, k, entering = math.inf, size - 1, True
    for _ in range(max_nodes):
        if entering:
            target[k] = factor[k, size]
            for j in range(k + 1, size):
                target[k] -= factor[k, j] * (2 * levels[j] - top)
            # The level at which this symbol's term, a parabola, is least.
            curvature = max(factor[k, k] * factor[k, k] - ridge, 1e-9 * ridge)
            centre[k] = 0.5 * (factor[k, k] * target[k] / curvature + top)
            below[k] = int(min(centre[k], top)) if centre[k] > 0 else 0
            above[k] = below[k] + 1
        if below[k] >= 0 and (above[k] > top or 2 * centre[k] < below[k] + above[k]):
            levels[k], below[k] = below[k], below[k] - 1
        else:
            levels[k], above[k] = above[k], above[k] + 1
        u = 2 * levels[k] - top
        error = target[k] - factor[k, k] * u
        metric = partial[k] = partial[k + 1] + error * error + ridge * (top * top - u * u)

        inside = levels[k] <= top and metric < best_metric + margin
        if inside and metric > best_metric:
            inside = _can_improve(least, levels, k, metric)
        entering = inside and k > 0
        if entering:
            k -= 1
        elif inside:
            _note_point(least, levels, metric)
            if metric < best_metric:
                best_metric = metric
                for j in range(size):
                    best[j] = levels[j]
        elif k == size - 1:
            return True
        else:
            k += 1
    return False


@kernel
def _can_improve(least: np.ndarray, levels: np.ndarray, depth: int, metric: float) -> bool:
    """Could a point with the levels after `depth`, and at least this metric, lower `least`?"""
    for k in range(len(levels)):
        label = levels[k] ^ (levels[k] >> 1)
        for bit in range(least.shape[1]):
            value = (label >> bit) & 1
            if metric < least[k, bit, value] or (k <= depth and metric < least[k, bit, 1 - value]):
                return True
    return False


@kernel
def _note_point(least: np.ndarray, levels: np.ndarray, metric: float) -> None:
    for k in range(len(levels)):
        label = levels[k] ^ (levels[k] >> 1)
        for bit in range(least.shape[1]):
            value = (label >> bit) & 1
            least[k, bit, value] = min(least[k, bit, value], metric)
