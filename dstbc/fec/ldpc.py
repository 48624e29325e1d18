"""The low-density parity-check (LDPC) codes of IEEE 802.11n, fitted to messages of any size."""

from dataclasses import dataclass
from functools import cache, lru_cache
from typing import NamedTuple

import numpy as np

from dstbc.common import InputError, Vector, bare_kernel, choice, kernel, shown, whole_number
from dstbc.fec.base_matrices import COLUMNS, base_matrix
from dstbc.fec.belief_propagation import Graph, decode_blocks, tanner_graph
from dstbc.fec.fixed_point import (
    COLUMN_SIZE,
    WIDTH,
    indices,
    keep_column,
    read,
    repeated,
    where_below,
    write,
)
from dstbc.fec.interface import ErrorCorrectingCode

_RATES = ("1/2", "2/3", "3/4", "5/6")
_LENGTHS = (648, 1296, 1944)


@dataclass(frozen=True)
class LdpcCode(ErrorCorrectingCode):
    """802.11n's LDPC code at `rate` 1/2, 2/3, 3/4 or 5/6, decoded by layered belief propagation.

    A message is shared equally among as few blocks as hold it, of the shortest length that does.
    Blocks that it does not fill are shortened and punctured alike, which keeps the rate. Each
    block is sent as its information bits and then its parity bits. LLRs must be roughly to scale.

    Attributes:
        length: the longest block to use: 648, 1296 or 1944 bits.
        iterations: the most that a block gets. It stops as soon as its parity checks hold.

    >>> code = LdpcCode("1/2")
    >>> message = np.arange(972) % 2
    >>> llrs = 4.0 - 8.0 * code.encode(message)
    >>> llrs[::20] *= -1
    >>> np.array_equal(code.decode(llrs), message)
    True
    """

    length: int = 1944
    iterations: int = 50

    def __post_init__(self) -> None:
        choice("rate", self.rate, _RATES)
        whole_number("iterations", self.iterations, 1, 10_000)
        if whole_number("length", self.length, 1) not in _LENGTHS:
            raise InputError(f"`length` must be 648, 1296 or 1944, not {shown(self.length)}")

    def capacity(self, coded_size: int) -> int:
        # Whole blocks are the strongest, and worth leaving a hundredth of the room unused.
        if (left_over := coded_size % self.length) * 100 <= coded_size:
            coded_size -= left_over
        return coded_size * _information_columns(self.rate) // COLUMNS

    def coded_size(self, size: int) -> int:
        return -(-size * COLUMNS // _information_columns(self.rate))

    def _encode(self, bits: np.ndarray) -> np.ndarray:
        blocks = _fit_blocks(self.rate, self.length, bits.shape[1])
        coded = np.empty(len(bits) * self.coded_size(bits.shape[1]) + WIDTH, np.uint8)
        padded = np.concatenate([bits.ravel(), np.zeros(WIDTH, np.uint8)])
        _encode_blocks(padded, blocks.sent, blocks.base, blocks.graph.size, coded)
        return coded[:-WIDTH].reshape(len(bits), self.coded_size(bits.shape[1]))

    def _decode(self, llrs: np.ndarray, size: int) -> np.ndarray | None:
        blocks = _fit_blocks(self.rate, self.length, size)
        bits = np.empty(len(llrs) * size + WIDTH, np.uint8)
        done = decode_blocks(llrs, blocks.sent, self.iterations, tuple(blocks.graph), bits)
        return bits[:-WIDTH] if done else None


class _Blocks(NamedTuple):
    """The blocks of a message. A block is 24 columns of Z bits, the information bits first.

    Attributes:
        sent: how many leading bits of each column are sent, (blocks, 24). The other information
            bits are zeros (shortening), and the other parity bits are left out (puncturing).
    """

    base: np.ndarray
    graph: Graph
    sent: np.ndarray


@cache
def _information_columns(rate: str) -> int:
    numerator, denominator = map(int, rate.split("/"))
    return COLUMNS * numerator // denominator


@lru_cache(maxsize=64)
def _fit_blocks(rate: str, longest: int, size: int) -> _Blocks:
    columns, parity_size = _information_columns(rate), LdpcCode(rate).coded_size(size) - size
    count = -(-size // (longest // COLUMNS * columns))
    length = next(n for n in _LENGTHS if count * (n // COLUMNS) * columns >= size)
    base, circulant = base_matrix(length, rate), length // COLUMNS

    def shared(bits: int, filling_order: np.ndarray) -> np.ndarray:
        each = bits // count + (np.arange(count) < bits % count)
        return np.clip(each[:, None] - circulant * filling_order, 0, circulant)

    # 802.11n punctures the last parity bits, which voids whole layers. Taking every other column
    # first only merges neighbouring layers, and loses a tenth as many half-filled blocks.
    punctured = np.r_[0 : len(base) : 2, 1 : len(base) : 2]
    information = shared(size, np.arange(columns))
    sent = np.hstack([information, shared(parity_size, np.argsort(punctured[::-1]))])
    return _Blocks(base, tanner_graph(base, circulant), sent)


@kernel
def _encode_blocks(
    bits: np.ndarray, sent: np.ndarray, base: np.ndarray, size: int, coded: np.ndarray
) -> None:
    """Encode messages that lie end to end. `bits` and `coded` have WIDTH to spare.

    The parity part of H is a first column h and a double diagonal. With λ_i the information bits'
    share of row i, the rows add up to p_0 = Σ λ_i, and then p_(i+1) = p_i + λ_i + h_i·p_0.
    """
    first, word = COLUMNS - len(base), np.empty(COLUMNS * COLUMN_SIZE, np.uint8)
    taken = given = block = 0
    while taken < len(bits) - WIDTH:
        for column in range(first):
            values = where_below(indices(), sent[block, column], read(bits, taken), 0)
            keep_column(word, column * COLUMN_SIZE, values, size)
            taken += sent[block, column]
        parity = repeated(0)
        for row in range(len(base)):
            parity = parity ^ _row_sum(word, base[row, :first])
        keep_column(word, first * COLUMN_SIZE, parity, size)
        parity = repeated(0)
        for row in range(len(base) - 1):
            parity = parity ^ _row_sum(word, base[row, : first + 1])
            keep_column(word, (first + 1 + row) * COLUMN_SIZE, parity, size)
        for column in range(COLUMNS):
            write(coded, given, read(word, column * COLUMN_SIZE))
            given += sent[block, column]
        block = (block + 1) % len(sent)


@bare_kernel
def _row_sum(word: np.ndarray, shifts: np.ndarray) -> Vector:
    total = repeated(0)
    for column in range(len(shifts)):
        if shifts[column] >= 0:
            total = total ^ read(word, column * COLUMN_SIZE + shifts[column])
    return total
