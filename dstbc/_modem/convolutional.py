"""The K = 7 convolutional code with generators 133 and 171 (octal), punctured as in IEEE 802.11."""

import numpy as np

from dstbc._kernel import kernel

TAIL = 6  # Zeros that bring the encoder back to state 0.

_STATES = 1 << TAIL
_HALF = _STATES // 2
# The register's most significant bit is the newest input; a state is the six before it.
_OUTPUTS = np.array(
    [[(register & taps).bit_count() % 2 for taps in (0o133, 0o171)] for register in range(128)],
    np.uint8,
)
_FIRST_SIGNS, _SECOND_SIGNS = (1 - 2 * _OUTPUTS[:_STATES:2].T.astype(np.float32)).copy()
_KEPT = {"1/2": (1, 1), "2/3": (1, 1, 1, 0), "3/4": (1, 1, 1, 0, 0, 1)}
_CERTAIN = 1e4  # Larger LLRs would drown the small ones in float32 sums.


def kept_bits(rate: str, bits: int) -> np.ndarray:
    """Which of the encoder's outputs for `bits` inputs are sent at `rate`, as indices."""
    return np.flatnonzero(np.resize(_KEPT[rate], 2 * (bits + TAIL)))


def capacity(rate: str, sent: int) -> int:
    """How many input bits surely fit into `sent` coded bits."""
    kept = _KEPT[rate]
    return sent // sum(kept) * (len(kept) // 2) - TAIL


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
def viterbi(llrs: np.ndarray) -> np.ndarray:
    """The likeliest input bits (n,), from float32 LLRs (2·(n + TAIL),). A punctured bit has 0."""
    steps = len(llrs) // 2
    limit = np.float32(_CERTAIN)
    metrics = np.full((2, _STATES), np.float32(-1e9))
    metrics[0, 0] = 0
    came_from_odd = np.empty((steps, _STATES), np.uint8)
    for step in range(steps):
        first = min(max(llrs[2 * step], -limit), limit)
        second = min(max(llrs[2 * step + 1], -limit), limit)
        old, new = step & 1, ~step & 1
        base = metrics[old, 0]
        # Both generators tap both ends of the register, so a butterfly has one gain, ±.
        for state in range(_HALF):
            gain = first * _FIRST_SIGNS[state] + second * _SECOND_SIGNS[state]
            even, odd = metrics[old, 2 * state] - base, metrics[old, 2 * state + 1] - base
            low, high = odd - gain > even + gain, odd + gain > even - gain
            came_from_odd[step, state], came_from_odd[step, state + _HALF] = low, high
            metrics[new, state] = odd - gain if low else even + gain
            metrics[new, state + _HALF] = odd + gain if high else even - gain
    bits = np.empty(steps, np.uint8)
    state = 0
    for step in range(steps - 1, -1, -1):
        bits[step] = state >> (TAIL - 1)
        state = (state << 1 | came_from_odd[step, state]) & (_STATES - 1)
    return bits[: steps - TAIL]
