"""Random codewords sent through a network, for tests of the decoders."""

from typing import NamedTuple

import numpy as np

import dstbc
from support import literal


def gaussian(rng, *shape):
    return rng.normal(scale=np.sqrt(0.5), size=(*shape, 2)).view(complex)[..., 0]


def dense_code():
    """A code with no structure: complex matrices with no zeros, so slots share their noise."""
    rng = np.random.default_rng(0)
    groups = [[4, 0], [1], [2, 5, 3]]
    return dstbc.Code(gaussian(rng, 6, 3), gaussian(rng, 3, 4, 3), [0, 1, 0], groups, pam=4)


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

    def is_defined(self, decoder):
        return literal.is_defined(self.network, self.y[0], self.f[0], self.g[0], decoder)

    def literal(self, decoder, groups=None):
        """The reference's bits and LLRs."""
        codewords = zip(self.y, self.f, self.g, strict=True)
        results = [literal.decode(self.network, *each, decoder, groups) for each in codewords]
        return tuple(map(np.array, zip(*results, strict=True)))


def trial(code, antennas, power_db, codewords, failed=(), seed=0, power_model="full"):
    """Each codeword on a new Rayleigh channel."""
    rng = np.random.default_rng(seed)
    network = dstbc.Network(code, power_db, power_model, failed)
    bits = rng.integers(2, size=(codewords, code.bits), dtype=np.uint8)
    f, g = gaussian(rng, codewords, code.relays), gaussian(rng, codewords, code.relays, antennas)
    return Trial(network, bits, network.transmit(code.encode(bits), f, g, rng), f, g)


# name: (code, antennas, failed relays)
CASES = {
    "fig2": (dstbc.layered_code("alamouti", 8, 1, 3, 8), 1, ()),
    "fig3": (dstbc.layered_code("alamouti", 6, 2, 2, 4), 4, ()),
    "fig2, one relay left": (dstbc.layered_code("alamouti", 8, 1, 3, 8), 1, range(1, 8)),
    "fig3, a pair failed": (dstbc.layered_code("alamouti", 6, 2, 2, 4), 2, (2, 3)),
    "overloaded": (dstbc.layered_code("alamouti", 4, 2, 4, 2), 1, ()),
    "overloaded, failed": (dstbc.layered_code("scalar", 4, 3, 4, 4), 1, (1,)),
    "overloaded, two layers": (dstbc.layered_code("scalar", 3, 3, 2, 4), 1, ()),
    "rate-3/4": (dstbc.named_code("rate-3/4", 8, 2, 1, 4), 2, (5,)),
    "overlapped": (dstbc.named_code("overlapped-alamouti", 3, pam=4), 1, ()),
    "dense covariance": (dense_code(), 2, ()),
    "large groups": (dstbc.layered_code("scalar", 4, 4, 2, 8), 2, (0,)),
}
