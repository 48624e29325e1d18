"""The search over a large group, one lane at a time. Its rows are those of `enumerate_group`.

Q may be singular. With a ridge ε, RᵀR = Q + εI and Rᵀw = b, the metric is, but for a constant,

    ‖w - Ru‖² + ε Σ ((pam - 1)² - u_i²).

No term is negative, so a depth-first search that drops a branch once its partial sum is too large
finds the exact minimum for any ε > 0. The noise level, which prunes well, follows b in the rows.
"""

import math
from typing import NamedTuple

import numpy as np

from dstbc._decoders.lanes import lane_kernel

LARGEST_GROUP = 64
LLR_LIMIT = 32.0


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
    factor, bits = tree.factor, tree.rivals.shape[1]
    ridge = memory[problem + size * size + size, lane]
    for i in range(size):
        for j in range(size):
            factor[i, j] = memory[problem + i * size + j, lane]
        factor[i, i] += ridge
        factor[i, size] = memory[problem + size * size + i, lane]
        tree.path[i].symbol, tree.path[i].best = i, 0
    _sorted_cholesky(factor, tree.path, size)

    metric, finished = _walk(tree, size, ridge, math.inf, 0.0)
    if soft:
        for k in range(size):
            for bit in range(bits):
                tree.rivals[k, bit] = metric + LLR_LIMIT
        metric, all_rivals = _walk(tree, size, ridge, metric, LLR_LIMIT)
        finished &= all_rivals
    for k in range(size):
        symbol, level = tree.path[k].symbol, tree.path[k].best
        memory[result + symbol, lane] = 2 * level + 1 - (1 << bits)
        for bit in range(bits if soft else 0):
            sign = 1 - 2 * (((level ^ (level >> 1)) >> bit) & 1)
            row = result + size + (symbol + 1) * bits - 1 - bit
            memory[row, lane] = sign * (tree.rivals[k, bit] - metric)
    return finished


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
    centre = 0.5 * (factor[k, k] * target / curvature + top)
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
