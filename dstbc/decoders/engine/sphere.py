"""The search over a large group, one lane at a time. Its rows are those of `enumerate_group`."""

import math

import numpy as np

from dstbc.common import bare_kernel
from dstbc.decoders.engine.tree import Tree, prepare

LARGEST_GROUP = 64

# Rivals are sought within each of these distances of the best point in turn, so that a search
# that stops at its cap has seen the nearest ones. The last distance reached bounds the LLRs.
_MARGINS = (2.0, 4.0, 8.0, 16.0)


@bare_kernel
def search_sphere(
    memory: np.ndarray, problem: int, result: int, size: int, soft: bool, tree: Tree, lane: int
) -> bool:
    """Search one lane; False if it stopped at the cap."""
    bits = tree.rivals.shape[1]
    ridge = prepare(memory, problem, size, tree, lane)
    metric, nodes = _find_best(tree, size, ridge)
    for k in range(size):
        for bit in range(bits):
            tree.rivals[k, bit] = math.inf
    margin = _MARGINS[0] if metric < math.inf else 0.0  # NaN or zeros say nothing.
    for wider in _MARGINS:
        if soft and margin and nodes >= 0:
            margin, nodes = wider, _walk(tree, size, ridge, metric, wider, nodes)[1]
    for k in range(size):
        symbol, level = tree.path[k].symbol, tree.path[k].best
        memory[result + symbol, lane] = 2 * level + 1 - (1 << bits)
        for bit in range(bits if soft else 0):
            sign = 1 - 2 * (((level ^ (level >> 1)) >> bit) & 1)
            row = result + size + (symbol + 1) * bits - 1 - bit
            memory[row, lane] = sign * min(tree.rivals[k, bit] - metric, margin)
    return nodes >= 0


@bare_kernel
def _find_best(tree: Tree, size: int, ridge: float) -> tuple[float, int]:
    """The least metric, and the nodes left, as `_walk` gives them.

    One straight descent gives a point to fall back on. Where Q is singular it can be far off, so
    the search starts with a sphere as large as the noise, and doubles it while it is empty.
    """
    best = _walk(tree, size, ridge, math.inf, 0.0, size)[0]
    radius, nodes = 0.0, tree.max_nodes
    while radius < best < math.inf and nodes >= 0:
        radius = min(max(2 * radius, size), best)
        found, nodes = _walk(tree, size, ridge, radius, 0.0, nodes)
        if found < radius:
            best = found
    return best, nodes


@bare_kernel
def _walk(
    tree: Tree, size: int, ridge: float, best: float, margin: float, nodes: int
) -> tuple[float, int]:
    """Walk from the last symbol to the first, nearest level first.

    With no `margin` it looks for a point better than `best`, and with one for that point's rivals.
    It gives the best metric, and how many of the `nodes` are left: -1 if they were too few.
    """
    factor, path, top = tree.factor, tree.path, (1 << tree.rivals.shape[1]) - 1
    k = size - 1
    _enter(tree, size, k, 0.0, ridge)
    for left in range(nodes - 1, -1, -1):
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
                return best, left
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
    return best, -1


@bare_kernel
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


@bare_kernel
def _has_rival(tree: Tree, size: int, depth: int, metric: float) -> bool:
    """Could a point under this node, whose metric is at least `metric`, be a better rival?"""
    for k in range(size):
        differing = tree.path[k].level ^ tree.path[k].best
        differing = differing ^ (differing >> 1) if k >= depth else -1
        for bit in range(tree.rivals.shape[1]):
            if (differing >> bit) & 1 and metric < tree.rivals[k, bit]:
                return True
    return False


@bare_kernel
def _note_rival(tree: Tree, size: int, metric: float) -> None:
    for k in range(size):
        differing = tree.path[k].level ^ tree.path[k].best
        for bit in range(tree.rivals.shape[1]):
            if ((differing ^ (differing >> 1)) >> bit) & 1:
                tree.rivals[k, bit] = min(tree.rivals[k, bit], metric)
