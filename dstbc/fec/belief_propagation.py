"""Layered belief propagation for quasi-cyclic LDPC codes, in 8-bit fixed point.

A layer is one row of the base matrix: Z parity checks that share no bit, and so are updated as one
vector. With L a bit's posterior LLR and R the check's last message to it, a check takes Q = L - R
from each of its bits, sends R' = ⊞ of the other bits' Q, and leaves L = Q + R'. Here

    |a ⊞ b| = min(|a|, |b|) - f(||a| - |b||) + f(|a| + |b|),    f(x) = ln(1 + exp(-x)).

Only the least reliable bit gets its own sum. The others get the sum over all bits, which their own
term hardly changes. That is the approximate min* rule: it costs a third of sum-product.
"""

from typing import Any, NamedTuple

import numpy as np

from dstbc.common import Vector, aligned_empty, bare_kernel, kernel
from dstbc.fec.base_matrices import COLUMNS
from dstbc.fec.fixed_point import (
    COLUMN_SIZE,
    WIDTH,
    any_negative,
    excess,
    indices,
    keep_column,
    mean,
    read,
    repeated,
    saturated_difference,
    saturated_sum,
    where_below,
    with_sign,
    write,
)

_STEPS = 4  # Fixed-point steps in one unit of LLR.
_CERTAIN = 127
_LARGEST_INPUT = 56  # Two checks can still overrule it.
_LARGEST_MESSAGE = 31
_KEPT, _DURING, _BETWEEN = range(3)  # The rows of `Graph.places`.


class Graph(NamedTuple):
    """A code's Tanner graph. An edge is an entry of the base matrix, and edges go row by row.

    A column stays rotated as the last layer to use it left it, which saves rotating it back.

    Attributes:
        size: the circulants' size Z.
        layers: the first edge of each layer, and the number of edges, (rows + 1,).
        places: where each edge's column is among the posteriors, (3, edges): as it is kept, and as
            the edge reads it during an iteration and between iterations.
        resting: each column's rotation between iterations, (24,).
    """

    size: int
    layers: np.ndarray
    places: np.ndarray
    resting: np.ndarray


def tanner_graph(base: np.ndarray, size: int) -> Graph:
    rows, columns = np.nonzero(base >= 0)
    shifts = base[rows, columns]
    previous, resting = np.empty_like(shifts), np.empty(COLUMNS, int)
    for column in range(COLUMNS):
        own = shifts[columns == column]
        previous[columns == column], resting[column] = np.roll(own, 1), own[-1]
    layers = np.searchsorted(rows, np.arange(len(base) + 1))
    places = (
        COLUMN_SIZE * columns + (shifts - np.stack([shifts, previous, resting[columns]])) % size
    )
    # Unsigned indices spare the kernels a test for negative ones.
    return Graph(size, *(table.astype(np.uint32) for table in (layers, places, resting)))


@kernel
def decode_blocks(
    llrs: np.ndarray, sent: np.ndarray, iterations: int, tables: tuple[Any, ...], bits: np.ndarray
) -> bool:
    """Decide the information bits of messages whose LLRs are float32 (messages, any).

    `sent` is how many leading bits of each column are among them, (blocks, 24). `bits` takes the
    messages end to end, and needs WIDTH to spare. Returns False at a NaN.
    """
    graph = Graph(*tables)  # Numba is slow to take a named tuple from Python.
    size, information_columns = graph.size, COLUMNS + 1 - len(graph.layers)
    posteriors = aligned_empty(COLUMNS * COLUMN_SIZE // 4).view(np.int8)
    messages = aligned_empty(graph.places.shape[1] * WIDTH // 4).view(np.int8)
    inputs = aligned_empty((COLUMNS + 1) * WIDTH // 4).view(np.int8)
    decided = 0
    for message in range(len(llrs)):
        start = 0
        for block in range(len(sent)):
            count = sent[block].sum()
            if not _quantise(llrs[message, start : start + count], inputs):
                return False
            start += count
            _start(inputs, sent[block], posteriors, graph)
            for iteration in range(iterations):
                if _checks_hold(posteriors, graph):
                    break
                _iterate(posteriors, messages, graph, iteration == 0)
            for column in range(information_columns):
                upright = read(posteriors, column * COLUMN_SIZE + size - graph.resting[column])
                write(bits, decided, upright >> 7)
                decided += sent[block, column]
    return True


@bare_kernel
def _quantise(llrs: np.ndarray, inputs: np.ndarray) -> bool:
    """Put LLRs into fixed point, and tell whether all are numbers."""
    steps, limit, numbers = np.float32(_STEPS), np.float32(_LARGEST_INPUT), True
    for index in range(len(llrs)):
        numbers &= not np.isnan(llrs[index])
        inputs[index] = np.rint(min(max(llrs[index] * steps, -limit), limit))
    return numbers


@bare_kernel
def _start(inputs: np.ndarray, sent: np.ndarray, posteriors: np.ndarray, graph: Graph) -> None:
    """Information bits that were not sent are zeros, and of such parity bits nothing is known."""
    start = 0
    for column in range(COLUMNS):
        unsent = _CERTAIN if column < COLUMNS + 1 - len(graph.layers) else 0
        values = where_below(indices(), sent[column], read(inputs, start), unsent)
        keep_column(posteriors, column * COLUMN_SIZE, values, graph.size)
        start += sent[column]
    for column, resting in enumerate(graph.resting):
        if resting:
            values = read(posteriors, column * COLUMN_SIZE + resting)
            keep_column(posteriors, column * COLUMN_SIZE, values, graph.size)


@bare_kernel
def _iterate(posteriors: np.ndarray, messages: np.ndarray, graph: Graph, first: bool) -> None:
    """Update every layer. In the `first` iteration no check has sent a message yet."""
    size, layers, places, _ = graph
    for layer in range(len(layers) - 1):
        begin, end = layers[layer], layers[layer + 1]
        a = _incoming(posteriors, places, messages, begin, first)
        b = _incoming(posteriors, places, messages, begin + 1, first)
        parity, a, b = a ^ b, with_sign(a, a), with_sign(b, b)
        least, others = min(a, b), max(a, b)
        for edge in range(begin + 2, end):
            incoming = _incoming(posteriors, places, messages, edge, first)
            magnitude = with_sign(incoming, incoming)
            others = _box_plus(others, max(least, magnitude))
            least, parity = min(least, magnitude), parity ^ incoming
        to_most = with_sign(min(_box_plus(others, least), _LARGEST_MESSAGE), parity)
        to_least = with_sign(min(others, _LARGEST_MESSAGE), parity)
        for edge in range(begin, end):
            incoming = read(messages, edge * WIDTH)
            magnitude = with_sign(incoming, incoming)
            outgoing = with_sign(where_below(least, magnitude, to_most, to_least), incoming)
            posterior = saturated_sum(incoming, outgoing)
            keep_column(posteriors, places[_KEPT, np.uint64(edge)], posterior, size)
            # Keeping only what saturation let through avoids a floor under the error rate.
            write(messages, edge * WIDTH, posterior - incoming)


@bare_kernel
def _incoming(
    posteriors: np.ndarray, places: np.ndarray, messages: np.ndarray, edge: int, first: bool
) -> Vector:
    """Q, which takes the place of R until the layer is done."""
    incoming = read(posteriors, places[_DURING, np.uint64(edge)])
    if not first:
        incoming = saturated_difference(incoming, read(messages, edge * WIDTH))
    write(messages, edge * WIDTH, incoming)
    return incoming


@bare_kernel
def _box_plus(a: Vector, b: Vector) -> Vector:
    """a ⊞ b of two magnitudes, with f(x) ≈ max(3 - x, 0)/4, which takes only means and minima."""
    smaller = min(a, b)
    return min(smaller, mean(smaller, excess(mean(a, b), 3 * _STEPS // 2)))


@bare_kernel
def _checks_hold(posteriors: np.ndarray, graph: Graph) -> bool:
    size, layers, places, _ = graph
    for layer in range(len(layers) - 1):
        parity = repeated(0)
        for edge in range(layers[layer], layers[layer + 1]):
            parity = parity ^ read(posteriors, places[_BETWEEN, edge])
        if any_negative(where_below(indices(), size, parity, 0)):
            return False
    return True
