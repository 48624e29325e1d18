"""Random codewords sent through a network, for tests of the decoders."""

from typing import NamedTuple

import numpy as np

import dstbc
from support import literal


def gaussian(rng, *shape):
    return rng.normal(scale=np.sqrt(0.5), size=(*shape, 2)).view(complex)[..., 0]


class Trial(NamedTuple):
    network: dstbc.Network
    bits: np.ndarray
    y: np.ndarray
    f: np.ndarray
    g: np.ndarray

    def detect(self, decoder, soft=False, **options):
        detector = dstbc.Detector(self.network.code, decoder, **options)
        return detector.detect_network(self.network, self.y, self.f, self.g, soft)

    def error_rate(self, decoder):
        return np.mean(self.detect(decoder).bits != self.bits)

    def literal(self, decoder, groups=None):
        """The reference's bits and LLRs."""
        codewords = zip(self.y, self.f, self.g, strict=True)
        results = [literal.decode(self.network, *each, decoder, groups) for each in codewords]
        return tuple(map(np.array, zip(*results, strict=True)))


def trial(code, antennas, power_db, codewords, failed=(), seed=0):
    """Each codeword on a new Rayleigh channel."""
    rng = np.random.default_rng(seed)
    network = dstbc.Network(code, power_db, failed=failed)
    bits = rng.integers(2, size=(codewords, code.bits), dtype=np.uint8)
    f, g = gaussian(rng, codewords, code.relays), gaussian(rng, codewords, code.relays, antennas)
    return Trial(network, bits, network.transmit(code.encode(bits), f, g, rng), f, g)
