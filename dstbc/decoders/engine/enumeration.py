"""The search over a small group, for all lanes at once.

Both this and the sphere search minimise uᵀQu - 2bᵀu over PAM amplitudes u. They find Q (λ×λ), b (λ)
and one more number in consecutive rows from `problem` on. From the row `result` on they write the
λ amplitudes and then, if `soft`, each bit's max-log LLR.
"""

import math

import numpy as np

from dstbc.common import bare_kernel, where_less
from dstbc.decoders.engine.lanes import Lanes, fill, load, store


@bare_kernel
def nearest_amplitude(estimate: Lanes, pam: int) -> Lanes:
    """The nearest of ±1, ±3, ..., ±(pam - 1); one of them even for NaN."""
    return max(min(2.0 * math.floor(0.5 * estimate) + 1.0, pam - 1.0), 1.0 - pam)


@bare_kernel
def enumerate_group(
    memory: np.ndarray, problem: int, result: int, size: int, bits: int, soft: bool
) -> None:
    """Try every value of all symbols but the last, and slice that one. The number is 1/Q[-1, -1].

    The digits of `candidate`, of `bits` bits each, are the levels of those symbols.
    """
    pam, last = 1 << bits, size - 1
    matched = problem + size * size
    curvature, inverse = load(memory, matched - 1), load(memory, matched + size)
    least = matched + size + 1  # (size, pam): the least metric with each symbol at each level
    if soft:
        for row in range(least, least + size * pam):
            store(memory, row, math.inf)

    best, best_candidate, best_last = fill(memory, math.inf), fill(memory, 0.0), fill(memory, 1.0)
    for candidate in range(1 << (bits * last)):
        partial, pull = fill(memory, 0.0), load(memory, matched + last)
        for i in range(last):
            u = _amplitude(candidate >> (bits * i), pam)
            gradient = 0.5 * u * load(memory, problem + i * size + i) - load(memory, matched + i)
            for j in range(i):
                other = _amplitude(candidate >> (bits * j), pam)
                gradient += other * load(memory, problem + i * size + j)
            partial += 2.0 * u * gradient
            pull -= u * load(memory, problem + last * size + i)
        sliced = nearest_amplitude(pull * inverse, pam)
        metric = partial + sliced * (sliced * curvature - 2.0 * pull)
        best_candidate = where_less(metric, best, candidate, best_candidate)
        best_last = where_less(metric, best, sliced, best_last)
        best = min(metric, best)
        if soft:
            for i in range(last):
                row = least + i * pam + ((candidate >> (bits * i)) & (pam - 1))
                store(memory, row, min(metric, load(memory, row)))
            for level in range(pam):
                u, row = _amplitude(level, pam), least + last * pam + level
                metric = partial + u * (u * curvature - 2.0 * pull)
                store(memory, row, min(metric, load(memory, row)))

    for i in range(last):
        higher = math.floor(best_candidate * (1.0 / pam))
        store(memory, result + i, 2.0 * (best_candidate - higher * pam) - (pam - 1.0))
        best_candidate = higher
    store(memory, result + last, best_last)
    if soft:
        for i in range(size):
            _write_llrs(memory, least + i * pam, result + size + i * bits, bits)


@bare_kernel
def _amplitude(digits: int, pam: int) -> float:
    return 2.0 * (digits & (pam - 1)) - (pam - 1.0)


@bare_kernel
def _write_llrs(memory: np.ndarray, least: int, result: int, bits: int) -> None:
    """One symbol's LLRs, most significant bit first, from the least metric at each level."""
    for bit in range(bits):
        if_zero, if_one = fill(memory, math.inf), fill(memory, math.inf)
        for level in range(1 << bits):
            if ((level ^ (level >> 1)) >> bit) & 1:
                if_one = min(load(memory, least + level), if_one)
            else:
                if_zero = min(load(memory, least + level), if_zero)
        store(memory, result + bits - 1 - bit, if_one - if_zero)
