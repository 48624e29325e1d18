"""The modem's vector arithmetic against NumPy's."""

import numpy as np
import pytest

from dstbc.modem.fft import FORWARD, INVERSE, fft
from dstbc.modem.planes import as_complex, as_planes, cut_windows
from dstbc.modem.products import product
from dstbc.modem.synchronisation.repetition import find_repetition
from support.transmission import gaussian


def noise(*shape):
    return gaussian(0, *shape).astype(np.complex64)


def test_planes_are_the_real_and_then_the_imaginary_parts():
    values = noise(3, 48)
    assert np.array_equal(as_planes(values), np.stack([values.real, values.imag], axis=1))


@pytest.mark.parametrize("size", [64, 128, 256, 1024])
def test_the_fft_is_numpys(size):
    values = noise(19, size)
    for sign, expected in ((FORWARD, np.fft.fft(values)), (INVERSE, np.fft.ifft(values) * size)):
        planes = as_planes(values)
        fft(planes, sign)
        found = planes[:, 0] + 1j * planes[:, 1]
        assert np.abs(found - expected).max() < 3e-6 * size**0.5


@pytest.mark.parametrize("antennas", [1, 2, 3, 4, 6, 8, 16])
def test_windows_hold_each_antenna_and_zeros_past_the_end(antennas):
    samples = noise(200, antennas)
    padded = np.pad(samples, ((0, 100), (0, 0)))
    expected = [padded[start : start + 64].T for start in (0, 80, 160)]
    assert np.array_equal(as_complex(cut_windows(samples, 80, 3, 64)), expected)


@pytest.mark.parametrize("rows", [1, 7, 8, 17])
def test_the_matrix_product(rows):
    first, second = noise(rows, 21).real.copy(), noise(21, 48).imag.copy()
    assert np.allclose(product(first, second), first @ second, atol=1e-5)


@pytest.mark.parametrize(("stride", "symbol"), [(16, 80), (4, 68), (4, 92), (64, 320)])
@pytest.mark.parametrize("antennas", [1, 3, 4])
def test_a_repetition_has_the_documented_place_and_size(antennas, stride, symbol):
    samples, start = noise(20 * symbol, antennas) * 0.3 + (2 - 1j), 7 * symbol + 3 * stride
    a = gaussian(1, symbol, antennas)
    samples[start : start + 3 * symbol] += np.concatenate([a, a * 1j, a])
    position, found = find_repetition(samples, stride, symbol, 0)

    r = samples[start : start + 3 * symbol].reshape(3, symbol, antennas).astype(complex)
    r0, r1, r2 = r - r.mean(axis=1, keepdims=True)
    energy = (np.vdot(r0, r0) + np.vdot(r2, r2)) / 2 + np.vdot(r1, r1)
    assert position == start
    assert found == pytest.approx((np.vdot(r0, r1) - np.vdot(r1, r2)) / energy, abs=1e-4)
