"""Other ways to take samples in which no header could be read.

A cause is named only if the samples, taken that way, show a preamble.
"""

from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from dstbc import InputError, Link
from dstbc.modem import FFT_SIZES, squared
from dstbc.modem.synchronisation import Phase, Sighting, sight_preambles
from dstbc_blocks.diagnosis.finding import Finding
from dstbc_blocks.diagnosis.notices import separate_oscillators
from dstbc_blocks.io import SampleFormat, StreamInfo, find_format, with_prefix

_UNLABELLED = ("raw", "zeromq")  # Containers that do not state their sample type and channels.
_COMMON_TYPES = ("cu8", "cs8", "cs16", "cf32")
_ANTENNAS = (1, 2, 3, 4, 6, 8)
_JUST_MISSED = 0.65  # The score that a preamble may have had, if none was certain.
_HIGHEST_RATIO = 64  # Of a capture's rate to the link's, that can be measured.


@dataclass
class Capture:
    """An excerpt, (samples, antennas), of a stream that was taken as `info` says."""

    samples: np.ndarray
    info: StreamInfo
    link: Link
    phase: Phase

    @property
    def ratio(self) -> float:
        """Its sample rate over the link's."""
        return (self.info.sample_rate or self.link.sample_rate) / self.link.sample_rate

    @cached_property
    def sightings(self) -> list[Sighting]:
        """Of the preambles that the receiver listens for."""
        return _sight(self.samples, self.ratio, self.link, self.phase, thorough=True)

    def misreading(self) -> Finding | None:
        """The first other way that works. Some leave enough of a preamble to be found."""
        if found := self._other_type() or self._other_rate():
            return found
        if self.sightings:
            return None
        trials = self._each_antenna, self._other_antennas, self._other_phase, self._other_frames
        return next(filter(None, (trial() for trial in trials)), None)

    def _clearer(self, sightings: list[Sighting]) -> bool:
        """Whether these come much nearer to a perfect score than the capture's own."""
        theirs, ours = (
            1 - max((each.score for each in found), default=_JUST_MISSED)
            for found in (sightings, self.sightings)
        )
        return theirs < 0.6 * ours - 1e-3

    def _other_type(self) -> Finding | None:
        given = find_format(self.info.format or "")
        if given is None or self.info.container not in _UNLABELLED:
            return None
        stored, antennas = given.encode(self.samples)[0].tobytes(), self.samples.shape[1]
        for cause, kind, words in _other_types(given):
            whole = memoryview(stored)[: len(stored) - len(stored) % (kind.size * antennas)]
            samples = kind.decode(whole, antennas).reshape(-1, antennas)
            if self._clearer(_sight(samples, self.ratio, self.link, self.phase)):
                return Finding(
                    cause,
                    f"The samples were read as {given.name}, but {words}: the preamble is clear "
                    f"in {kind.name}.",
                    f"Give `open_reader(format='{kind.name}')`.",
                )
        return None

    def _other_rate(self) -> Finding | None:
        ratio = _measured_ratio(self.samples, self.link.format.fft_size)
        if ratio is None or abs(ratio / self.ratio - 1) < 1.5e-3:
            return None
        found = _sight(self.samples, ratio, self.link, self.phase, thorough=True)
        # Interleaved antennas also look like a higher rate, but with copies of the signal.
        if not self._clearer(found) or np.ptp([each.offset for each in found]) > 0.2:
            return None
        rate = _usual_rate(ratio * self.link.sample_rate)
        return Finding(
            "sample-rate",
            f"The symbols' length shows a sample rate of {with_prefix(rate, 'S/s')}, but "
            f"{with_prefix(self.ratio * self.link.sample_rate, 'S/s')} was taken.",
            f"Give `open_reader(sample_rate={rate:.12g})`.",
        )

    def _each_antenna(self) -> Finding | None:
        """Antennas on carriers of their own can cancel each other in the search."""
        columns = self.samples.T[:, :, None] if self.samples.shape[1] > 1 else ()
        found = [_sight(column, self.ratio, self.link, self.phase) for column in columns]
        offsets = [each[0].offset for each in found if each]
        if len(offsets) < 2 or np.ptp(offsets) < 0.1 / self.link.format.symbol:
            return None
        return separate_oscillators(np.ptp(offsets) * self.link.sample_rate)

    def _other_antennas(self) -> Finding | None:
        if self.info.container not in _UNLABELLED:
            return None
        flat, given = self.samples.ravel(), self.samples.shape[1]
        for count in set(_ANTENNAS) - {given}:
            samples = flat[: len(flat) // count * count].reshape(-1, count)
            if _sight(samples, self.ratio, self.link, self.phase):
                cure = f"Give `antennas={count}`."
                if self.phase == "broadcast":
                    cure = "A relay takes one: give it a stream of one antenna."
                held = "one antenna" if count == 1 else f"{count} interleaved antennas"
                return Finding("antennas", f"The input holds {held}, not {given}.", cure)
        return None

    def _other_phase(self) -> Finding | None:
        other: Phase = "cooperation" if self.phase == "broadcast" else "broadcast"
        if self.link.point_to_point or not _sight(self.samples, self.ratio, self.link, other):
            return None
        if self.phase == "broadcast":
            return Finding(
                "no-source",
                "The input has bursts of relays, and none of the source.",
                "Give the relay an input that hears the source.",
            )
        return Finding(
            "no-relay",
            "The input has the source's bursts, and no relay's answer.",
            "Check that a relay is running and hears the source, and that this is the "
            "destination's input.",
        )

    def _other_frames(self) -> Finding | None:
        for change, advice in _other_frames(self.link):
            with suppress(InputError):
                other = self.link.replace(frame_format=2, frame_ms=None, **change)
                phase: Phase = "cooperation" if other.point_to_point else self.phase
                if _sight(self.samples, self.ratio, other, phase):
                    evidence = "The preambles are those of a link with other settings."
                    return Finding("other-settings", evidence, advice)
        return None


def _sight(
    samples: np.ndarray, ratio: float, link: Link, phase: Phase, thorough: bool = False
) -> list[Sighting]:
    patterns = np.array([getattr(layout, phase).signs for layout in link.heard_layouts])
    return list(sight_preambles(samples, ratio, link.format, patterns, thorough))


def _other_types(given: SampleFormat) -> Iterator[tuple[str, SampleFormat, str]]:
    """The likelier come first, each with its cause and the words for it."""
    component = given.component
    if component.kind != "f":
        kind, words = ("u", "unsigned") if component.kind == "i" else ("i", "signed")
        other = np.dtype(component.str.replace(component.kind, kind))
        yield "signedness", SampleFormat(other), f"they are {words}"
    if component.itemsize > 1:
        yield "byte-order", SampleFormat(component.newbyteorder()), "have the other byte order"
    for common in filter(None, map(find_format, _COMMON_TYPES)):
        if common.size != given.size:
            yield "sample-type", common, "are of another size"


def _other_frames(link: Link) -> Iterator[tuple[dict, str]]:
    """Settings that change the preamble, each with the advice to give it."""
    size, direct = link.format.fft_size, link.point_to_point
    yield {"point_to_point": not direct}, f"{'Leave out' if direct else 'Give'} `point_to_point`."
    for other in set(FFT_SIZES) - {size}:
        yield {"fft_size": other, "prefix": None}, f"Give `fft_size={other}`."
    for prefix in {size // 16, size // 8, size // 4, size // 2} - {link.format.prefix}:
        yield {"prefix": prefix}, f"Give `prefix={prefix}`."


def _measured_ratio(samples: np.ndarray, fft_size: int) -> float | None:
    """The capture's rate over the link's, from the lag at which cyclic prefixes repeat."""
    usable = np.where(np.abs(samples) < 1e12, samples, 0)
    import scipy.fft  # Slow to import, and a link that works does not need it.

    size, finer = scipy.fft.next_fast_len(len(samples)), 4
    powers = squared(scipy.fft.fft(usable, size, axis=0, norm="ortho")).sum(axis=1)
    # A tone would correlate at every lag.
    powers = np.fft.fftshift(np.minimum(powers, np.quantile(powers, 0.999)))
    correlation = np.abs(scipy.fft.ifft(powers, finer * size))
    lags = np.arange(finer * fft_size * 4 // 5, finer * min(fft_size * _HIGHEST_RATIO, size // 4))
    if len(lags) < 3:
        return None
    # The weights hold down the sidelobes of the peak at lag 0.
    peak = lags[(correlation[lags] * lags**0.25).argmax()]
    before, top, after = correlation[peak - 1 : peak + 2].tolist()
    if top <= max(before, after):
        return None
    return float(peak + (after - before) / (2 * (2 * top - before - after))) / (finer * fft_size)


def _usual_rate(rate: float) -> float:
    """The round figure, in decimal or in multiples of 32 kHz, if the measurement allows one."""
    nearest = min(float(f"{rate:.2g}"), round(rate / 32e3) * 32e3, key=lambda r: abs(r - rate))
    for usual in (float(f"{rate:.1g}"), nearest):
        if abs(usual / rate - 1) < 1e-3:
            return usual
    return float(f"{rate:.4g}")
