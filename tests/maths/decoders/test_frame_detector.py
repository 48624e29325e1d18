"""The modem's way into the decoders, in single precision where it can, against `Detector`."""

import numpy as np
import pytest

from dstbc import Detector, Link
from dstbc.decoders import FrameDetector, pam_bits
from support.transmission import gaussian


def planes(values):
    """(rounds, carriers, ...) to (rounds, ..., 2, carriers)."""
    values = np.moveaxis(values, 1, -1)
    return np.stack([values.real, values.imag], axis=-2).astype(np.float32, order="C")


def both_ways(link, moving=True, relayed=True):
    code, network, rounds = link.code, link.network, 6
    f = gaussian(0, rounds if moving else 1, 96, code.relays)
    g = gaussian(1, *f.shape, link.antennas)
    bits = np.random.default_rng(2).integers(0, 2, (rounds, 96, code.bits))
    y = network.transmit(code.encode(bits), f, g, rng=3)
    gains = network.effective(f, g)[: 1 + relayed]
    detector = Detector(code, link.decoder)
    found = FrameDetector(detector, link.antennas, relayed).detect(
        planes(y), planes(np.stack(gains, axis=2))
    )
    return bits, detector.detect(y, *gains, soft=True), found


@pytest.mark.parametrize(("moving", "relayed"), [(True, True), (False, True), (False, False)])
@pytest.mark.parametrize("decoder", ["mmse-pic-sic", "mmse-pic", "pic-sic"])
def test_it_agrees_with_the_detector(decoder, moving, relayed):
    _, expected, found = both_ways(Link(power_db=12, decoder=decoder), moving, relayed)
    assert np.abs(found.llrs.swapaxes(1, 2) - expected.llrs).mean() < 0.002
    assert np.abs(found.estimates.swapaxes(1, 2) - expected.estimates).mean() < 0.002
    bits = pam_bits(found.amplitudes.swapaxes(1, 2).reshape(6 * 96, -1), 4)
    assert np.mean(bits != expected.bits.reshape(bits.shape)) < 1e-3


@pytest.mark.parametrize("power_db", [45, 70, 100])
@pytest.mark.parametrize(("preset", "failed"), [("fig2", ()), ("fig3", ()), ("fig3", (0, 3))])
def test_rounding_sets_no_floor_under_the_error_rate(preset, failed, power_db):
    bits, _, found = both_ways(Link.preset(preset, power_db=power_db, failed=failed))
    assert np.array_equal(found.llrs.swapaxes(1, 2) < 0, bits)
