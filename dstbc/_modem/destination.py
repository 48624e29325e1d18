"""The destination's work on one burst: estimate, detect, decode, and measure."""

import math
from dataclasses import dataclass, field, fields
from typing import Any

import numpy as np

from dstbc._decoders.detector import Detection, Detector
from dstbc._link import Link
from dstbc._modem.estimation import Estimate, estimate
from dstbc._modem.framing import Status, framing
from dstbc._modem.layout import frame_layout
from dstbc._modem.ofdm import CARRIERS, SYMBOL
from dstbc._modem.synchronisation import Reception, squared


@dataclass(frozen=True)
class Frame:
    """One burst that the destination found, sound or not, and what it measured there.

    Attributes:
        position, samples: where the relays' burst starts in the stream, and its length.
        status: "ok"; "bad-payload" or "bad-header" for a failed CRC; "other-settings" or
            "other-version" for a sound header that is not meant for this decoder.
        cut: the stream ended inside the burst.
        sequence, offset, length: the frame's number, and its payload's place and size in bytes.
            None unless the status is "ok" or "bad-payload".
        end, boundary: the frame ends the transmission, or a message.
        snr_db: signal over noise at an antenna, the relays' forwarded noise included. If the
            pilots do not fit the link's settings, it is the preamble's, of the second hop alone.
        carrier_offset_hz, clock_offset_ppm: the source's carrier and clock against ours.
        evm: the RMS distance of the symbols from their decisions, over the symbols' RMS.
        relay_strengths_db: each relay's signal over an antenna's own noise; None if not heard.
        payload: the bytes, only if the status is "ok".
        symbols: with `keep_symbols`, the unquantised PAM symbols, (codewords, K).
        bits: with `keep_symbols`, the decisions before error correction, (codewords, bits).
    """

    position: int
    samples: int
    status: Status
    cut: bool
    sequence: int | None
    offset: int | None
    length: int | None
    end: bool
    boundary: bool
    snr_db: float
    carrier_offset_hz: float
    clock_offset_ppm: float
    evm: float
    relay_strengths_db: tuple[float | None, ...]
    payload: bytes | None = field(repr=False)
    symbols: np.ndarray | None = field(default=None, repr=False, compare=False)
    bits: np.ndarray | None = field(default=None, repr=False, compare=False)

    @property
    def ok(self) -> bool:
        """Header and payload both passed their CRCs."""
        return self.status == "ok"

    def measurements(self) -> dict[str, Any]:
        """Everything but the data, as values that JSON can hold."""
        return {each.name: getattr(self, each.name) for each in fields(self) if each.repr}


class Destination:
    """Turns the relays' bursts into frames. It knows the link's settings and nothing else."""

    def __init__(self, link: Link, keep_symbols: bool) -> None:
        self._link, self._keep_symbols = link, keep_symbols
        self._layout = frame_layout(link.code)
        self._framing = framing(link.code, link.fec, link.power_model)
        self._detector = Detector(link.code, link.decoder)
        self._detector.check_defined(link.antennas, link.failed)

    def receive(self, reception: Reception, position: int, stream_length: int) -> Frame:
        """Decode the burst that starts at sample `position` of a stream of that length so far."""
        known = estimate(self._link.network, reception)
        detection = self._detect(known)
        rounds = self._layout.rounds
        errors = _error_powers(detection.estimates.reshape(rounds, -1), self._link.pam)
        # Interference or a relay's death spoils some rounds, whose LLRs must not be believed.
        trust = np.minimum(1, 1.5 * np.sort(errors)[rounds // 4] / errors)
        status, header, payload = self._framing.unpack(
            detection.llrs.reshape(rounds, -1) * trust[:, None]
        )
        samples = self._layout.cooperation.length * SYMBOL
        codewords = rounds * CARRIERS
        return Frame(
            position=position,
            samples=samples,
            status=status,
            cut=position + samples > stream_length,
            sequence=header.sequence if header else None,
            offset=header.offset if header else None,
            length=header.length if header else None,
            end=bool(header and header.end),
            boundary=bool(header and header.boundary),
            snr_db=_decibels(known.snr if known.heard.any() else _preamble_snr(reception)),
            carrier_offset_hz=reception.frequency / (2 * math.pi) * self._link.sample_rate,
            clock_offset_ppm=reception.drift * 1e6,
            evm=math.sqrt(errors.mean() * 3 / (self._link.pam**2 - 1)),
            relay_strengths_db=tuple(
                _decibels(strength) if heard else None
                for strength, heard in zip(known.strengths, known.heard, strict=True)
            ),
            payload=payload,
            symbols=detection.estimates.reshape(codewords, -1) if self._keep_symbols else None,
            bits=detection.bits.reshape(codewords, -1) if self._keep_symbols else None,
        )

    def _detect(self, known: Estimate) -> Detection:
        arrays = [known.slots, known.channel, known.forwarded]
        if known.channel.ndim == known.slots.ndim:  # Each codeword has a channel of its own.
            arrays = [array.reshape(-1, *array.shape[2:]) for array in arrays]
        y, channel, forwarded = arrays
        return self._detector.detect(y, channel, forwarded, soft=True)


def _error_powers(estimates: np.ndarray, pam: int) -> np.ndarray:
    """Each row's mean square distance from the nearest of ±1, ±3, ..., each at most 1."""
    size = np.abs(estimates)
    distances = np.fmin(np.abs(size - np.minimum(2 * np.floor(size / 2) + 1, pam - 1)), 1)
    return np.einsum("ij,ij->i", distances, distances) / estimates.shape[1] + 1e-12


def _preamble_snr(reception: Reception) -> float:
    first, second = reception.symbols[:2]
    return float(squared(first + second).sum() / (2 * squared(first - second).sum() + 1e-30) - 0.5)


def _decibels(ratio: float) -> float:
    return 10 * math.log10(min(max(ratio, 1e-10), 1e10))
