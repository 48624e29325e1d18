"""Decoding a frame whose arrays have a subcarrier in each vector lane, as the modem's do.

The MMSE filters run on those arrays as they are, in single precision. Its rounding errors need a
ridge 48 dB below the signal, which does no harm to a filter that has one at the noise level, if the
constellation is small. Every other decoder takes the way of `Detector.detect`.
"""

from functools import cached_property
from typing import NamedTuple

import numpy as np

from dstbc.decoders.detector import Detector
from dstbc.decoders.engine import SinglePrecision
from dstbc.decoders.methods import METHODS
from dstbc.decoders.pam import pam_amplitudes
from dstbc.decoders.planning import ChannelInput, plan

_LARGEST_SINGLE_PAM = 8


class FrameDetection(NamedTuple):
    """A soft `Detection`, with the subcarriers along the last axis."""

    llrs: np.ndarray  # (rounds, code.bits, carriers)
    estimates: np.ndarray  # (rounds, K, carriers)
    amplitudes: np.ndarray  # The same shape: the decisions.
    capped: int  # The codewords in which a sphere search stopped early.


class FrameDetector:
    """A `detector` for so many antennas. If the frames are not `relayed`, their noise is white."""

    def __init__(self, detector: Detector, antennas: int, relayed: bool) -> None:
        self._detector, self._antennas, self._relayed = detector, antennas, relayed

    def detect(self, y: np.ndarray, gains: np.ndarray) -> FrameDetection:
        """Decode y (rounds, T2, N_D, 2, carriers), float32, with real and imaginary parts apart.

        `gains` is (rounds or 1, kinds, N, N_D, 2, carriers): the channel, and if `relayed` also the
        gains of the forwarded noise.
        """
        if self._single:
            return FrameDetection(*self._single.run(gains, y), capped=0)
        y, gains = (np.moveaxis(a[..., 0, :] + 1j * a[..., 1, :], -1, 1) for a in (y, gains))
        gains = gains[0] if len(gains) == 1 else gains
        forwarded = gains[..., 1, :, :] if self._relayed else None
        found = self._detector.detect(y, gains[..., 0, :, :], forwarded, soft=True)
        bits = found.bits.reshape(-1, found.bits.shape[-1])
        amplitudes = pam_amplitudes(bits, self._detector.code.pam).reshape(found.estimates.shape)
        llrs, estimates, amplitudes = (
            np.ascontiguousarray(each.swapaxes(1, 2), np.float32)
            for each in (found.llrs, found.estimates, amplitudes)
        )
        return FrameDetection(llrs, estimates, amplitudes, int(np.count_nonzero(found.capped)))

    @cached_property
    def _single(self) -> SinglePrecision | None:
        code, decoder, groups = self._detector.code, self._detector.decoder, self._detector.groups
        if callable(decoder) or not METHODS[decoder].mmse or code.pam > _LARGEST_SINGLE_PAM:
            return None
        given = ChannelInput.EFFECTIVE if self._relayed else ChannelInput.DIRECT
        program = plan(code, METHODS[decoder], groups, self._antennas, given, True, single=True)
        # A sphere search is slow in any case, and `detect` lets Ctrl-C interrupt it.
        return None if program.largest_sphere else SinglePrecision(program)
