"""Gray-coded pulse amplitude modulation (PAM): one real symbol at a time."""

import numpy as np

LARGEST_LLR = 32.0


def pam_labels(pam: int) -> np.ndarray:
    """The bits (pam, log2 pam) of the amplitudes 1 - pam, 3 - pam, … pam - 1."""
    levels = np.arange(pam)[:, None]
    shifts = np.arange(pam.bit_length() - 1)[::-1]
    return ((levels ^ (levels >> 1)) >> shifts & 1).astype(np.uint8)


def pam_amplitudes(bits: np.ndarray, pam: int) -> np.ndarray:
    """Bits (B, K·log2 pam) to amplitudes (B, K)."""
    width = pam.bit_length() - 1
    place_values = 1 << np.arange(width)[::-1]
    levels = np.argsort(pam_labels(pam) @ place_values)
    return 2.0 * levels[bits.reshape(len(bits), -1, width) @ place_values] + 1 - pam


def pam_bits(estimates: np.ndarray, pam: int) -> np.ndarray:
    """The bits (B, K·log2 pam) of the amplitudes nearest to `estimates` (B, K)."""
    levels = np.fmin(np.fmax((estimates + pam) / 2, 0), pam - 1)
    levels[np.isnan(estimates)] = pam // 2
    return pam_labels(pam).take(levels.astype(np.intp), axis=0).reshape(len(levels), -1)


def pam_llrs(estimates: np.ndarray, precision: np.ndarray, pam: int) -> np.ndarray:
    """Max-log LLRs (B, K·log2 pam) of estimates with Gaussian errors of variance 1/`precision`."""
    distances = (estimates[..., None] - np.arange(1 - pam, pam, 2)) ** 2
    margins = [
        distances[..., bit == 1].min(axis=-1) - distances[..., bit == 0].min(axis=-1)
        for bit in pam_labels(pam).T
    ]
    llrs = np.stack(margins, axis=-1) * precision[..., None] / 2
    return bounded_llrs(llrs.reshape(len(llrs), -1))


def bounded_llrs(llrs: np.ndarray) -> np.ndarray:
    return np.clip(np.nan_to_num(llrs), -LARGEST_LLR, LARGEST_LLR).astype(np.float32)
