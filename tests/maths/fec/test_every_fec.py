"""Laws that every error-correcting code obeys."""

import numpy as np
import pytest

from dstbc import InputError
from dstbc.fec import ConvolutionalCode, LdpcCode, Uncoded

CODES = [
    Uncoded(),
    *map(ConvolutionalCode, ["1/2", "2/3", "3/4"]),
    *map(LdpcCode, ["1/2", "2/3", "3/4", "5/6"]),
    LdpcCode("3/4", length=648),
]
pytestmark = pytest.mark.parametrize("code", CODES, ids=repr)


def test_the_capacity_fits_and_wastes_little(code):
    for room in [*range(100, 5000, 7), 25_288, 1_000_003]:
        assert 0.99 * room - 4 < code.coded_size(code.capacity(room)) <= room


@pytest.mark.parametrize("size", [1, 2, 7, 323, 324, 325, 973, 1621, 12_640])
def test_a_batch_of_any_size_comes_back(code, size):
    bits = np.random.default_rng(size).integers(2, size=(2, 3, size))
    coded = code.encode(bits)
    assert coded.shape == (2, 3, code.coded_size(size))
    assert np.array_equal(coded[1, 2], code.encode(bits[1, 2]))
    llrs = 8.0 - 16 * coded
    assert np.array_equal(code.decode(llrs), bits)
    assert np.array_equal(code.decode(np.dstack([llrs, -llrs]), size), bits)
    assert code.decode(llrs[:0]).shape == (0, 3, size)


def test_bad_input_is_named(code):
    for bits in ([0, 2], [0.5], [], b"bytes", np.array([0, 255], np.uint8)):
        with pytest.raises(InputError, match="`bits`"):
            code.encode(bits)
    for llrs in ([np.nan] * 50, [1j] * 50, np.ones(50, np.uint8), [], 3.0):
        with pytest.raises(InputError, match="`llrs`"):
            code.decode(llrs)
    with pytest.raises(InputError, match="has 50 values"):
        code.decode(np.ones(50), 51)
    with pytest.raises(InputError, match="has a NaN"):
        code.decode(np.r_[np.ones(2 * code.coded_size(4000) - 1), np.nan].reshape(2, -1), 4000)
