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
    # The even and the odd states' metrics lie apart, so that the butterflies vectorise.
    even, odd = np.full(_HALF, np.float32(-1e9)), np.full(_HALF, np.float32(-1e9))
    even[0] = 0
    metrics = np.empty(_STATES, np.float32)
    came_from_odd = np.empty((steps, _HALF), np.uint8)  # One bit for each of a butterfly's ends.
    for step in range(steps):
        first, second = llrs[2 * step], llrs[2 * step + 1]
        # Both generators tap both ends of the register, so a butterfly has one gain, ±.
        for state in range(_HALF):
            gain = first * _FIRST_SIGNS[state] + second * _SECOND_SIGNS[state]
            a, b = even[state] + gain, odd[state] - gain
            c, d = even[state] - gain, odd[state] + gain
            came_from_odd[step, state] = (b > a) | (d > c) << 1
            metrics[state], metrics[state + _HALF] = b if b > a else a, d if d > c else c
        base = even[0]
        for state in range(_HALF):
            even[state], odd[state] = metrics[2 * state] - base, metrics[2 * state + 1] - base
    bits = np.empty(steps, np.uint8)
    state = 0
    for step in range(steps - 1, -1, -1):
        bit, rest = state >> (TAIL - 1), state & (_HALF - 1)
        bits[step], state = bit, rest << 1 | came_from_odd[step, rest] >> bit & 1
    return bits[: steps - TAIL]
