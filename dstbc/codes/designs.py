"""Conjugate-linear orthogonal designs: the blocks W that the layered codes are made of."""

from functools import reduce

import numpy as np

from dstbc.codes.code import Code

# Real 2 × 2 matrices: ONE is the identity, and the other three anticommute.
ONE = np.eye(2)
TURN = np.array([[0.0, -1.0], [1.0, 0.0]])
SWAP = np.array([[0.0, 1.0], [1.0, 0.0]])
FLIP = np.array([[1.0, 0.0], [0.0, -1.0]])


def kron(*factors: np.ndarray) -> np.ndarray:
    return reduce(np.kron, factors, np.ones((1, 1)))


def qam_vectors(slots: int) -> np.ndarray:
    """The source vectors, (2·slots, slots), that give z_m = x_2m + i·x_2m+1."""
    return np.kron(np.eye(slots), [[1], [1j]])


def scalar_design() -> Code:
    """[s1 + i·s2]."""
    return Code(qam_vectors(1), [[[1]]], [False], name="scalar")


def alamouti_design() -> Code:
    """[[w1, w2], [-w2*, w1*]], with w1 = s1 + i·s2 and w2 = s3 + i·s4; z is its first column."""
    vectors = np.array([[1, 0], [1j, 0], [0, -1], [0, 1j]])
    return Code(vectors, [ONE, TURN], [False, True], name="alamouti")


def three_quarter_design(columns: int) -> Code:
    """The rate-3/4 design in three complex symbols, with 3 or 4 columns.

    It is conjugate linear only in the longer vector z = (s0, s1, s2, s1*, s2*).
    """
    plain = qam_vectors(3)
    # Row t, column j of W is sign(entry)·z[|entry| - 1], conjugated by relays 1 and 2.
    entries = np.array([[1, 4, 5, 0], [-4, 1, 0, 3], [-5, 0, 1, -2], [0, -3, 2, 1]]).T[..., None]
    matrices = np.sign(entries) * (np.abs(entries) == np.arange(1, 6))
    conjugates = [False, True, True, False]
    vectors = np.hstack([plain, plain[:, 1:].conj()])
    return Code(vectors, matrices[:columns], conjugates[:columns], name="rate-3/4")


def real_design(columns: int) -> Code:
    """The shortest real orthogonal design of rate 1 with this many columns."""
    family = _hurwitz_radon(columns)
    identity = np.eye(len(family[0]) if family else 1)
    return Code(identity, [identity, *family[: columns - 1]], [False] * columns, name="real")


def _hurwitz_radon(columns: int) -> list[np.ndarray]:
    """At least columns - 1 skew, orthogonal matrices that anticommute."""
    if columns <= 2:
        return [TURN][: columns - 1]
    if columns <= 4:
        return [kron(TURN, ONE), kron(SWAP, TURN), kron(FLIP, TURN)]
    eight = [
        kron(ONE, TURN, ONE),
        kron(ONE, SWAP, TURN),
        kron(FLIP, FLIP, TURN),
        kron(SWAP, FLIP, TURN),
        kron(TURN, SWAP, FLIP),
        kron(TURN, SWAP, SWAP),
        kron(TURN, FLIP, ONE),
    ]
    if columns <= 8:
        return eight
    smaller = _hurwitz_radon(columns - 8)
    identity = np.eye(len(smaller[0]) if smaller else 1)
    return [
        *(kron(FLIP, matrix, identity) for matrix in eight),
        kron(TURN, np.eye(8), identity),
        *(kron(SWAP, np.eye(8), matrix) for matrix in smaller),
    ]
