"""The K = 7 convolutional code with generators 133 and 171 (octal), punctured as in IEEE 802.11."""

from dataclasses import dataclass
from functools import lru_cache
from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.extending import intrinsic

from dstbc.common import choice, kernel
from dstbc.fec.interface import ErrorCorrectingCode

TAIL = 6  # Zeros that bring the encoder back to state 0.

_STATES = 1 << TAIL
# The register's most significant bit is the newest input; a state is the six before it.
_OUTPUTS = np.array(
    [[(register & taps).bit_count() % 2 for taps in (0o133, 0o171)] for register in range(128)],
    np.uint8,
)
_KEPT = {"1/2": (1, 1), "2/3": (1, 1, 1, 0), "3/4": (1, 1, 1, 0, 0, 1)}
_RESCALE = 64  # Steps between resets of the metrics, which would outgrow float32's precision.
_CERTAIN = 1e6  # Larger LLRs would swamp the metrics.


@dataclass(frozen=True)
class ConvolutionalCode(ErrorCorrectingCode):
    """802.11's convolutional code at `rate` 1/2, 2/3 or 3/4, with a soft Viterbi decoder.

    The constraint length is 7. Six zeros follow each message, to bring the encoder back to rest.

    >>> code = ConvolutionalCode("1/2")
    >>> llrs = 1.0 - 2.0 * code.encode([1, 0, 1, 1])
    >>> llrs[3] *= -1
    >>> len(llrs), code.decode(llrs).tolist()
    (20, [1, 0, 1, 1])
    """

    def __post_init__(self) -> None:
        choice("rate", self.rate, _KEPT)

    def capacity(self, coded_size: int) -> int:
        kept = _KEPT[self.rate]  # Whole periods of the pattern only, which format 1 relies on.
        return max(coded_size // sum(kept) * (len(kept) // 2) - TAIL, 0)

    def coded_size(self, size: int) -> int:
        kept = _KEPT[self.rate]
        periods, rest = divmod(2 * (size + TAIL), len(kept))
        return periods * sum(kept) + sum(kept[:rest])

    def _encode(self, bits: np.ndarray) -> np.ndarray:
        kept = kept_bits(self.rate, bits.shape[1])
        coded = np.empty((len(bits), len(kept)), np.uint8)
        for message, codeword in zip(bits, coded, strict=True):
            convolve(message).take(kept, out=codeword, mode="clip")
        return coded

    def _decode(self, llrs: np.ndarray, size: int) -> np.ndarray | None:
        bits = np.empty((len(llrs), size), np.uint8)
        return bits if _decode_punctured(llrs, kept_bits(self.rate, size), bits) else None


@lru_cache(maxsize=16)
def kept_bits(rate: str, bits: int) -> np.ndarray:
    """Which of the encoder's outputs for `bits` inputs are sent at `rate`, as indices."""
    return np.flatnonzero(np.resize(_KEPT[rate], 2 * (bits + TAIL)))


@kernel
def convolve(bits: np.ndarray) -> np.ndarray:
    """Encode uint8 bits (n,) and the tail into (2·(n + TAIL),), generator 133 first."""
    coded = np.empty(2 * (len(bits) + TAIL), np.uint8)
    register = 0
    for step in range(len(bits) + TAIL):
        register >>= 1
        if step < len(bits):
            register |= bits[step] << TAIL
        coded[2 * step], coded[2 * step + 1] = _OUTPUTS[register, 0], _OUTPUTS[register, 1]
    return coded


@kernel
def _decode_punctured(llrs: np.ndarray, kept: np.ndarray, bits: np.ndarray) -> bool:
    """Fill `bits`, (messages, size), or return False at a NaN."""
    spread, limit = np.zeros(2 * (bits.shape[1] + TAIL), np.float32), np.float32(_CERTAIN)
    for message in range(len(llrs)):
        for index, place in enumerate(kept):
            if np.isnan(llrs[message, index]):
                return False
            spread[np.uint64(place)] = min(max(llrs[message, index], -limit), limit)
        for index, bit in enumerate(viterbi(spread)):
            bits[message, index] = bit
    return True


@kernel
def viterbi(llrs: np.ndarray) -> np.ndarray:
    """The likeliest input bits (n,), from float32 LLRs (2·(n + TAIL),). A punctured bit has 0."""
    steps = len(llrs) // 2
    spare = np.full(_STATES + 16, np.float32(-1e9))
    metrics = spare[(64 - np.int64(spare.ctypes.data) % 64) // 4 :][:_STATES]  # On a cache line.
    metrics[0] = 0
    came_from_odd = np.empty(steps, np.int64)
    for step in range(steps):
        came_from_odd[step] = _add_compare_select(metrics, llrs[2 * step], llrs[2 * step + 1])
        if step % _RESCALE == _RESCALE - 1:
            metrics -= metrics[0]
    bits = np.empty(steps, np.uint8)
    state = 0
    for step in range(steps - 1, -1, -1):
        bits[step] = state >> (TAIL - 1)
        state = (state << 1 | came_from_odd[step] >> state & 1) & (_STATES - 1)
    return bits[: steps - TAIL]


def _trellis_step(typing_context: Any, metrics: Any, first: Any, second: Any) -> Any:
    """Advance the 64 metrics by a pair of LLRs; bit s of the result says that s came from odd.

    State s follows 2s or 2s + 1 (mod 64). Both generators tap the register's oldest bit, so the
    two branches have opposite gains. Numba does not vectorise that shuffle, so it is written out.
    """
    floats, indices = (ir.VectorType(kind, _STATES) for kind in (ir.FloatType(), ir.IntType(32)))
    even = [2 * state % _STATES for state in range(_STATES)]
    signs = (1.0 - 2 * _OUTPUTS[::2].T).tolist()

    def emit(context: Any, builder: Any, signature: Any, operands: Any) -> Any:
        def pick(vector: Any, places: list[int]) -> Any:
            return builder.shuffle_vector(vector, vector, indices(places))

        def signed(llr: Any, generator: int) -> Any:
            alone = builder.insert_element(floats(None), llr, ir.IntType(32)(0))
            return builder.fmul(pick(alone, [0] * _STATES), floats(signs[generator]))

        array = context.make_array(signature.args[0])(context, builder, operands[0])
        address = builder.bitcast(array.data, floats.as_pointer())
        old = builder.load(address, align=4)
        gain = builder.fadd(signed(operands[1], 0), signed(operands[2], 1))
        from_even = builder.fadd(pick(old, even), gain)
        from_odd = builder.fsub(pick(old, [state + 1 for state in even]), gain)
        odd_wins = builder.fcmp_ordered(">", from_odd, from_even)
        builder.store(builder.select(odd_wins, from_odd, from_even), address, align=4)
        return builder.bitcast(odd_wins, ir.IntType(_STATES))

    return types.int64(metrics, types.float32, types.float32), emit


_add_compare_select: Any = intrinsic(_trellis_step)
