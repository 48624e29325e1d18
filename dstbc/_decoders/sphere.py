"""The search over a large group, one lane at a time. Its rows are those of `enumerate_group`.

Q may be singular. Take a ridge ε and a slope s_i for each symbol, and let RᵀR = Q + εI and
Rᵀw = b + s. With the largest amplitude m = pam - 1, the metric is, but for a constant,

    ‖w - Ru‖² + Σ (ε·(m² - u_i²) + 2·(|s_i|·m + s_i·u_i)).

No term is negative, so a depth-first search that drops a branch once its partial sum is too large
finds the exact minimum for any ε > 0 and any s. They are chosen to make it drop branches early.
"""

import math
from typing import NamedTuple

import numpy as np

from dstbc._decoders.lanes import lane_kernel

LARGEST_GROUP = 64

# Rivals are sought within each of these distances of the best point in turn, so that a search
# that stops at its cap has seen the nearest ones. The last distance reached bounds the LLRs.
_MARGINS = (2.0, 4.0, 8.0, 16.0)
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


@lane_kernel
def search_sphere(
    memory: np.ndarray, problem: int, result: int, size: int, soft: bool, tree: Tree, lane: int
) -> bool:
    """Search one lane; False if it stopped at the cap."""
    bits = tree.rivals.shape[1]
    ridge = _prepare(memory, problem, size, tree, lane)
    metric, finished = _walk(tree, size, ridge, math.inf, 0.0)
    for k in range(size):
        for bit in range(bits):
            tree.rivals[k, bit] = math.inf
    margin = _MARGINS[0] if metric < math.inf else 0.0  # NaN or zeros say nothing.
    for wider in _MARGINS:
        if soft and finished and margin:
            margin, finished = wider, _walk(tree, size, ridge, metric, wider)[1]
    for k in range(size):
        symbol, level = tree.path[k].symbol, tree.path[k].best
        memory[result + symbol, lane] = 2 * level + 1 - (1 << bits)
        for bit in range(bits if soft else 0):
            sign = 1 - 2 * (((level ^ (level >> 1)) >> bit) & 1)
            row = result + size + (symbol + 1) * bits - 1 - bit
            memory[row, lane] = sign * min(tree.rivals[k, bit] - metric, margin)
    return finished


@lane_kernel
def _prepare(memory: np.ndarray, problem: int, size: int, tree: Tree, lane: int) -> float:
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
    _choose_slopes(factor, tree.path, size, (1 << tree.rivals.shape[1]) - 1)
    return ridge


@lane_kernel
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


@lane_kernel
def _choose_slopes(factor: np.ndarray, path: np.ndarray, size: int, top: int) -> None:
    """Take s from the multipliers of the problem relaxed to real |u_i| ≤ top, and update w.

    Noise often puts the unconstrained minimum far outside that box, where it tells the search
    little. A few sweeps of coordinate descent are enough, as any s is correct. They keep the point
    in `centre` and its residual w - Ru in `target`.
    """
    for k in range(size - 1, -1, -1):
        path[k].centre, path[k].target = 0.0, factor[k, size]
        for j in range(k + 1, size):
            path[k].target -= factor[k, j] * path[j].centre
        path[k].centre = max(min(path[k].target / factor[k, k], top), -top)
        path[k].target -= factor[k, k] * path[k].centre
        path[k].slope = 0.0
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
    for k in range(size):
        shift = path[k].slope
        for i in range(k):
            shift -= factor[i, k] * path[i].target
        path[k].target = shift / factor[k, k]
        factor[k, size] += path[k].target


@lane_kernel
def _walk(tree: Tree, size: int, ridge: float, best: float, margin: float) -> tuple[float, bool]:
    """Walk from the last symbol to the first, nearest level first.

    With no `margin` it looks for a point better than `best`, and with one for that point's rivals.
    It gives the best metric, and whether the walk ended before the cap.
    """
    factor, path, top = tree.factor, tree.path, (1 << tree.rivals.shape[1]) - 1
    k = size - 1
    _enter(tree, size, k, 0.0, ridge)
    for _ in range(tree.max_nodes):
        node = path[k]
        if node.below >= 0 and (node.above > top or 2 * node.centre < node.below + node.above):
            node.level, node.below = node.below, node.below - 1
        else:
            node.level, node.above = node.above, node.above + 1
        u = 2 * node.level - top
        error = node.target - factor[k, k] * u
        metric = node.partial + error * error + ridge * (top * top - u * u)
        metric += 2 * (abs(node.slope) * top + node.slope * u)

        if node.level > top or not metric < best + margin:  # Its remaining siblings are worse.
            k += 1
            if k == size:
                return best, True
        elif margin and not _has_rival(tree, size, k, metric):
            continue
        elif k > 0:
            k -= 1
            _enter(tree, size, k, metric, ridge)
        elif margin:
            _note_rival(tree, size, metric)
        else:
            best = metric
            for j in range(size):
                path[j].best = path[j].level
    return best, False


@lane_kernel
def _enter(tree: Tree, size: int, k: int, partial: float, ridge: float) -> None:
    """Start on depth k, around the level at which its term, a parabola, is least."""
    factor, node, top = tree.factor, tree.path[k], (1 << tree.rivals.shape[1]) - 1
    target = factor[k, size]
    for j in range(k + 1, size):
        target -= factor[k, j] * (2 * tree.path[j].level - top)
    curvature = max(factor[k, k] * factor[k, k] - ridge, 1e-9 * ridge)
    centre = 0.5 * ((factor[k, k] * target - node.slope) / curvature + top)
    node.target, node.partial, node.centre = target, partial, centre
    node.below = int(min(centre, top)) if centre > 0 else 0
    node.above = node.below + 1


@lane_kernel
def _has_rival(tree: Tree, size: int, depth: int, metric: float) -> bool:
    """Could a point under this node, whose metric is at least `metric`, be a better rival?"""
    for k in range(size):
        differing = tree.path[k].level ^ tree.path[k].best
        differing = differing ^ (differing >> 1) if k >= depth else -1
        for bit in range(tree.rivals.shape[1]):
            if (differing >> bit) & 1 and metric < tree.rivals[k, bit]:
                return True
    return False


@lane_kernel
def _note_rival(tree: Tree, size: int, metric: float) -> None:
    for k in range(size):
        differing = tree.path[k].level ^ tree.path[k].best
        for bit in range(tree.rivals.shape[1]):
            if ((differing ^ (differing >> 1)) >> bit) & 1:
                tree.rivals[k, bit] = min(tree.rivals[k, bit], metric)
