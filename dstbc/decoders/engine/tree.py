"""A group's metric uᵀQu - 2bᵀu as a tree, with one symbol at each depth, for the sphere search.

Q may be singular. Take a ridge ε and a slope s_i for each symbol, and let RᵀR = Q + εI and
Rᵀw = b + s. With the largest amplitude m = pam - 1, the metric is, but for a constant,

    ‖w - Ru‖² + Σ (ε·(m² - u_i²) + 2·(|s_i|·m + s_i·u_i)).

No term is negative, so a depth-first search that drops a branch once its partial sum is too large
finds the exact minimum for any ε > 0 and any s. They are chosen to make it drop branches early.
"""

import math
from typing import NamedTuple

import numpy as np

from dstbc.common import bare_kernel

_SWEEPS = 8


class Tree(NamedTuple):
    """A search's cap and work space. All arrays but `factor` have one entry for each depth."""

    max_nodes: int
    factor: np.ndarray  # [R w]
    path: np.ndarray
    rivals: np.ndarray  # (depth, bit): the least metric of a point that differs from the best there


_DEPTH = np.dtype(
    [
        ("symbol", "i8"),  # its place in the group
        ("best", "i8"),  # its level at the best point so far
        ("level", "i8"),  # its level on the present path
        ("below", "i8"),  # the next levels to try, on either side of `centre`
        ("above", "i8"),
        ("slope", "f8"),  # s
        ("centre", "f8"),
        ("target", "f8"),  # w, less the part of the symbols above it
        ("partial", "f8"),  # the metric of the symbols above it
    ]
)


def new_tree(size: int, bits: int, max_nodes: int) -> Tree:
    """For groups of up to `size` symbols of `bits` bits."""
    return Tree(
        max_nodes, np.empty((size, size + 1)), np.empty(size, _DEPTH), np.empty((size, bits))
    )


@bare_kernel
def prepare(memory: np.ndarray, problem: int, size: int, tree: Tree, lane: int) -> float:
    """Find R, w and s, and give ε: the noise level, which follows b, unless Q is weak beside it."""
    factor = tree.factor
    trace = 0.0
    for i in range(size):
        trace += memory[problem + i * size + i, lane]
    ridge = min(memory[problem + size * size + size, lane], 0.01 * trace / size)
    for i in range(size):
        for j in range(size):
            factor[i, j] = memory[problem + i * size + j, lane]
        factor[i, i] += ridge
        factor[i, size] = memory[problem + size * size + i, lane]
        tree.path[i].symbol, tree.path[i].best = i, 0
    _sorted_cholesky(factor, tree.path, size)
    top = (1 << tree.rivals.shape[1]) - 1
    _choose_slopes(factor, tree.path, size, top)
    _apply_slopes(factor, tree.path, size, top)
    return ridge


@bare_kernel
def _sorted_cholesky(matrix: np.ndarray, path: np.ndarray, size: int) -> None:
    """Turn [A b] into [R w], taking the weakest symbol first so that it is searched last."""
    for k in range(size):
        weakest = k
        for i in range(k + 1, size):
            if matrix[i, i] < matrix[weakest, weakest]:
                weakest = i
        path[k].symbol, path[weakest].symbol = path[weakest].symbol, path[k].symbol
        for i in range(size):
            matrix[i, k], matrix[i, weakest] = matrix[i, weakest], matrix[i, k]
        scale = 1.0 / math.sqrt(matrix[weakest, k])
        for j in range(k, size + 1):
            matrix[weakest, j], matrix[k, j] = matrix[k, j], matrix[weakest, j] * scale
        for i in range(k + 1, size):
            for j in range(k + 1, size + 1):
                matrix[i, j] -= matrix[k, i] * matrix[k, j]


@bare_kernel
def _choose_slopes(factor: np.ndarray, path: np.ndarray, size: int, top: int) -> None:
    """Take s from the Lagrange multipliers of the problem relaxed to real |u_i| ≤ top.

    Noise often puts the unconstrained minimum far outside that box, where it tells the search
    little. A few sweeps of coordinate descent are enough, as any s is correct. They keep the point
    in `centre` and its residual w - Ru in `target`.
    """
    for k in range(size - 1, -1, -1):
        path[k].target = factor[k, size]
        for j in range(k + 1, size):
            path[k].target -= factor[k, j] * path[j].centre
        path[k].centre = max(min(path[k].target / factor[k, k], top), -top)
        path[k].target -= factor[k, k] * path[k].centre
    for _ in range(_SWEEPS):
        for k in range(size):
            pull, power = 0.0, 0.0
            for i in range(k + 1):
                pull += factor[i, k] * path[i].target
                power += factor[i, k] * factor[i, k]
            step = max(min(path[k].centre + pull / power, top), -top) - path[k].centre
            path[k].centre += step
            path[k].slope = step * power - pull
            for i in range(k + 1):
                path[i].target -= factor[i, k] * step


@bare_kernel
def _apply_slopes(factor: np.ndarray, path: np.ndarray, size: int, top: int) -> None:
    """Scale s to make the metric's constant, -‖w‖² - 2·top·Σ|s_i|, greatest, and add R⁻ᵀs to w."""
    gain, power = 0.0, 0.0
    for k in range(size):
        shift = path[k].slope
        for i in range(k):
            shift -= factor[i, k] * path[i].target
        shift = path[k].target = shift / factor[k, k]
        gain -= factor[k, size] * shift + top * abs(path[k].slope)
        power += shift * shift
    scale = min(gain / power, 1.0) if gain > 0 else 0.0
    for k in range(size):
        path[k].slope *= scale
        factor[k, size] += scale * path[k].target
