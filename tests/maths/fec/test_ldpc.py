"""The LDPC codes against their parity-check matrices and a plain sum-product decoder."""

import itertools

import numpy as np
import pytest

from dstbc import InputError, LdpcCode
from dstbc.fec.base_matrices import base_matrix

RATES = ["1/2", "2/3", "3/4", "5/6"]
CODES = list(itertools.product(RATES, [648, 1296, 1944]))


def parity_checks(rate, length):
    eye = np.eye(length // 24, dtype=int)
    shifts = base_matrix(length, rate)
    return np.block([[np.roll(eye, s, axis=1) * (s >= 0) for s in row] for row in shifts])


def through_noise(code, size, ebn0_db, messages, seed=0):
    """Random messages, and their LLRs after BPSK in white noise."""
    rng = np.random.default_rng(seed)
    bits = rng.integers(2, size=(messages, size), dtype=np.uint8)
    sent = 1.0 - 2 * code.encode(bits)
    variance = sent.shape[1] / size / (2 * 10 ** (ebn0_db / 10))
    return bits, 2 / variance * (sent + variance**0.5 * rng.standard_normal(sent.shape))


def sum_product(rate, length, llrs, iterations):
    """The tanh rule in double precision, one row of the base matrix at a time."""
    layers = [
        np.array([np.flatnonzero(check) for check in layer])
        for layer in np.split(parity_checks(rate, length), len(base_matrix(length, rate)))
    ]
    posteriors, messages = llrs.copy(), [0] * len(layers)
    for _ in range(iterations):
        for index, bits in enumerate(layers):
            incoming = posteriors[:, bits] - messages[index]
            factors = np.tanh(incoming / 2) + 1e-300
            others = factors.prod(axis=2, keepdims=True) / factors
            messages[index] = 2 * np.arctanh(others.clip(-1 + 1e-15, 1 - 1e-15))
            posteriors[:, bits] = incoming + messages[index]
    return posteriors < 0


@pytest.mark.parametrize(("rate", "length"), CODES)
def test_codewords_are_systematic_and_satisfy_the_parity_checks(rate, length):
    code = LdpcCode(rate, length)
    bits = np.random.default_rng(0).integers(2, size=(3, code.capacity(length)))
    words = code.encode(bits)
    assert np.array_equal(words[:, : bits.shape[1]], bits)
    assert not (parity_checks(rate, length) @ words.T % 2).any()


def test_it_loses_no_more_blocks_than_two_other_decoders():
    """Sionna and the `ldpc` package, with 20 flooding iterations, lost 41 and 40, then 1 each."""
    code = LdpcCode("1/2", iterations=20)
    for ebn0_db, theirs in ((1.5, 40), (2.0, 1)):
        bits, llrs = through_noise(code, 972, ebn0_db, 600)
        assert (code.decode(llrs) != bits).any(axis=1).sum() <= theirs


@pytest.mark.parametrize(("rate", "ebn0_db"), [("1/2", 1.2), ("5/6", 3.2)])
def test_it_is_within_a_tenth_of_a_decibel_of_sum_product(rate, ebn0_db):
    code = LdpcCode(rate, 648, iterations=15)
    size = code.capacity(648)
    bits, llrs = through_noise(code, size, ebn0_db, 300)
    exact = (sum_product(rate, 648, llrs, 15)[:, :size] != bits).any(axis=1).sum()
    _, llrs = through_noise(code, size, ebn0_db + 0.1, 300)
    assert 20 < (code.decode(llrs) != bits).any(axis=1).sum() < exact


def test_a_frames_room_gives_thirteen_whole_blocks():
    code = LdpcCode("1/2")
    assert code.capacity(25_288) == 13 * 972
    bits = np.random.default_rng(0).integers(2, size=(13, 972))
    assert np.array_equal(code.encode(bits.ravel()), code.encode(bits).ravel())


@pytest.mark.parametrize(
    ("rate", "ebn0_db"), [("1/2", 3.3), ("2/3", 4.2), ("3/4", 4.7), ("5/6", 5.5)]
)
@pytest.mark.parametrize("room", [300, 660, 1310, 2001, 2600, 7001])
def test_shortened_blocks_keep_the_rate_and_most_of_the_strength(rate, ebn0_db, room):
    code = LdpcCode(rate)
    size = code.capacity(room)
    assert size / room == pytest.approx(int(rate[0]) / int(rate[2]), rel=0.01)
    bits, llrs = through_noise(code, size, ebn0_db, 100)
    assert np.mean((llrs < 0) != code.encode(bits)) > 0.005
    assert (code.decode(llrs, size) != bits).any(axis=1).sum() <= 1


def test_a_lost_block_leaves_its_neighbours_whole():
    code = LdpcCode("1/2")
    bits, llrs = through_noise(code, 3 * 972, 3, 1)
    llrs[0, 1944:3888] = np.random.default_rng(1).standard_normal(1944)
    assert (code.decode(llrs) == bits).reshape(3, -1).all(axis=1).tolist() == [True, False, True]


def test_certain_and_contradictory_llrs_do_not_overflow():
    code = LdpcCode("1/2")
    bits, llrs = through_noise(code, 972, 30, 5)
    llrs *= np.inf
    llrs[:, 1::97] *= -1
    assert np.array_equal(code.decode(llrs), bits)


@pytest.mark.parametrize(
    ("settings", "message"),
    [({"rate": "7/8"}, "1/2, 2/3, 3/4, 5/6"), ({"length": 1000}, "648"), ({"iterations": 0}, "1")],
)
def test_impossible_settings_are_named(settings, message):
    with pytest.raises(InputError, match=f"`{next(iter(settings))}`.*{message}"):
        LdpcCode(**settings)
