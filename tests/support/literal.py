"""The paper's equations as printed: dense matrices, explicit projections, exhaustive searches.

It is slow, takes one codeword at a time, and shares nothing with the decoders that it checks.
"""

import itertools

import numpy as np


def real_vector(matrix):
    """The paper's vec with a tilde: the columns of the real part, then of the imaginary part."""
    return np.concatenate([matrix.real.T.ravel(), matrix.imag.T.ravel()])


def noise_covariance(network, g):
    """Γ, from Proposition 3."""
    code, antennas = network.code, g.shape[1]
    covariance = np.eye(code.cooperation_slots * antennas, dtype=complex)
    for gain, matrix, to_antennas in zip(network.relay_gains, code.relay_matrices, g, strict=True):
        between_antennas = np.outer(to_antennas, to_antennas.conj())
        covariance += gain**2 * np.kron(between_antennas, matrix @ matrix.conj().T)
    real, imaginary = covariance.real, covariance.imag
    return np.block([[real, -imaginary], [imaginary, real]]) / 2


def whitened(network, y, f, g):
    """G and y of y = G·u + n, with n of unit covariance: eq. (3), for the symbols before mixing."""
    code = network.code
    heard = network.source_amplitude * np.where(code.conjugates, f.conj(), f)
    h = np.diag(network.relay_gains * heard) @ g
    columns = np.column_stack([real_vector(weight @ h) for weight in code.weights])
    values, vectors = np.linalg.eigh(noise_covariance(network, g))
    inverse_root = vectors @ np.diag(values**-0.5) @ vectors.T
    return inverse_root @ columns @ code.mixing.T, inverse_root @ real_vector(y)


def projection_off(columns):
    """The matrix that projects onto the orthogonal complement of the span of `columns`."""
    if not columns.size:
        return np.eye(len(columns))
    vectors, values, _ = np.linalg.svd(columns)
    complement = vectors[:, np.count_nonzero(values > 1e-10 * values[0]) :]
    return complement @ complement.T


def mmse_filter(columns, pam):
    """The matrix that whitens unit noise plus `columns` times independent PAM symbols."""
    covariance = np.eye(len(columns)) + (pam**2 - 1) / 3 * columns @ columns.T
    return np.linalg.inv(np.linalg.cholesky(covariance))


def labels(amplitudes, pam):
    """The Gray labels of PAM amplitudes (..., K), as bits (..., K·log2(pam))."""
    levels = (np.asarray(amplitudes) + pam - 1) // 2
    shifts = np.arange(pam.bit_length() - 1)[::-1]
    bits = ((levels ^ (levels >> 1))[..., None] >> shifts) & 1
    return bits.reshape(*levels.shape[:-1], -1)


def groups_of(code, decoder, groups=None):
    symbols = [i for group in groups or code.groups for i in group]
    if decoder == "ml":
        return [symbols]
    if decoder.startswith("zf"):
        return [[i] for i in symbols]
    return [list(group) for group in groups or code.groups]


def interferers(matrix, groups, k, decoder):
    """The columns that the decoder filters out before it decides group k."""
    others = groups[k + 1 :] if decoder.endswith("sic") else groups[:k] + groups[k + 1 :]
    return matrix[:, [i for other in others for i in other]]


def is_defined(network, y, f, g, decoder):
    """Does the projection leave something of every group that is heard at all?"""
    groups, matrix = groups_of(network.code, decoder), whitened(network, y, f, g)[0]
    return decoder.startswith("mmse") or all(
        np.linalg.norm(projection_off(interferers(matrix, groups, k, decoder)) @ matrix[:, group])
        >= 1e-8 * np.linalg.norm(matrix[:, group])
        for k, group in enumerate(groups)
    )


def decode(network, y, f, g, decoder, groups=None):
    """The bits of one codeword and their max-log LLRs, by eq. (4) or the steps that follow it."""
    pam, successive = network.code.pam, decoder.endswith("sic")
    groups = groups_of(network.code, decoder, groups)
    matrix, y = whitened(network, y, f, g)
    decided = np.zeros(matrix.shape[1], int)
    llrs = np.zeros((len(decided), pam.bit_length() - 1))
    for k, group in enumerate(groups):
        others = interferers(matrix, groups, k, decoder)
        p = mmse_filter(others, pam) if decoder.startswith("mmse") else projection_off(others)
        points = np.array(list(itertools.product(range(1 - pam, pam, 2), repeat=len(group))))
        metrics = np.sum((p @ y - points @ (p @ matrix[:, group]).T) ** 2, axis=1) / 2
        decided[group] = points[np.argmin(metrics)]
        differences = [metrics[b == 1].min() - metrics[b == 0].min() for b in labels(points, pam).T]
        llrs[group] = np.reshape(differences, (len(group), -1))
        if successive:
            y = y - matrix[:, group] @ decided[group]
    return labels(decided, pam), llrs.ravel()
