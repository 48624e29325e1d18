"""Damaged streams lose only the frames that were hit, and other signals give no frames."""

import numpy as np
import pytest

from dstbc import Impairments, Link
from dstbc_blocks import Decoder, Encoder, Relay
from support.transmission import decode, delivered, gaussian, good, transmit

LINK = Link(power_db=35)
FRAME = Encoder(LINK).frame_samples


def with_nans(samples, span):
    samples[span] = np.nan
    return samples


def with_huge_values(samples, span):
    samples[span] = 3e38
    return samples


def with_interference(samples, span):
    samples[span] += 300 * gaussian(0, *samples[span].shape)
    return samples


def with_a_gap(samples, span):
    return np.delete(samples, span, axis=0)


DAMAGE = [with_nans, with_huge_values, with_interference, with_a_gap]


@pytest.mark.parametrize("damage", DAMAGE)
@pytest.mark.parametrize(
    ("start", "stop", "hit"), [(1.1, 1.4, []), (1.45, 1.5, [1]), (1.6, 1.7, [1]), (1.6, 2.45, [1])]
)
def test_damage_at_the_destination(damage, start, stop, hit):
    _, samples = transmit(LINK, 4)
    frames = decode(LINK, damage(samples, slice(int(start * FRAME), int(stop * FRAME))))
    assert {0, 1, 2, 3} - set(hit) <= set(good(frames))


@pytest.mark.parametrize("damage", DAMAGE)
@pytest.mark.parametrize(("start", "stop"), [(0.999, 1.05), (1.2, 1.3), (1.1, 1.98)])
def test_damage_at_the_relays(damage, start, stop):
    span = slice(int(start * FRAME), int(stop * FRAME))
    _, samples = transmit(LINK, 4, at_relay=lambda heard: damage(heard, span))
    assert {0, 2, 3} <= set(good(decode(LINK, samples)))


def test_a_few_bad_samples_are_counted_and_survived():
    payload, samples = transmit(LINK)
    samples[[100, 15_000, 20_000], [0, 1, 1]] = np.nan, np.inf, 1j * np.inf
    decoder = Decoder(LINK)
    assert delivered(decoder.process(samples)) == payload
    assert decoder.bad_samples == 3


def test_a_capture_cut_at_both_ends_gives_its_whole_frames():
    _, samples = transmit(LINK, 4)
    frames = decode(LINK, samples[int(0.7 * FRAME) : int(3.6 * FRAME)])
    assert [(frame.ok, frame.cut) for frame in frames] == [(True, False)] * 2 + [(False, True)]
    assert good(frames) == [1, 2]


@pytest.mark.parametrize("preset", ["fig2", "fig3"])
@pytest.mark.parametrize("moment", [0.5, 0.6, 0.68, 0.75, 0.85, 0.95])
def test_two_relays_may_die_and_return_in_mid_burst(preset, moment):
    link = Link.preset(preset, power_db=35)
    period = Encoder(link).frame_samples / link.sample_rate
    outages = [(relay, moment * period, (2 + moment) * period) for relay in (1, 4)]
    payload, samples = transmit(link, 4, Impairments.preset("typical", outages=outages))
    frames = decode(link, samples)
    assert delivered(frames) == payload
    silent = [[j for j, db in enumerate(f.relay_strengths_db) if db is None] for f in frames]
    assert (silent[1], silent[3]) == ([1, 4], [])


def other_signals(count):
    n, rng = np.arange(count), np.random.default_rng(0)
    symbols = np.fft.ifft(gaussian(1, count // 80, 64), norm="ortho")
    return {
        "zeros": np.zeros(count),
        "noise": gaussian(0, count),
        "DC": np.full(count, 0.3 - 0.2j),
        "tone": np.exp(0.3j * n),
        "keyed tone": np.exp(0.3j * n) * rng.choice([-1, 0, 1], count // 80).repeat(80),
        "OFDM": np.hstack([symbols[:, -16:], symbols]).ravel(),
        "our preamble's pattern": (gaussian(2, count // 320, 1, 80) * np.c_[[1, 1, -1, 1]]).ravel(),
    }


@pytest.mark.parametrize("name", other_signals(320))
def test_other_signals_give_no_frame(name):
    signal = other_signals(160_000)[name]
    relay = Relay(LINK, 0, "agc")
    assert not relay.process(signal).any()
    assert decode(LINK, np.outer(signal, [1, 1j, -1, 0.5])) == []
    assert decode(Link.preset("fig2"), signal) == []


@pytest.mark.parametrize("seed", [10, 138, 143])
def test_a_narrow_signal_gives_no_frame(seed):
    """With these seeds, slow QPSK passes for a faint preamble, and only the pilots can tell."""
    rng = np.random.default_rng(seed)
    signal = (1j ** rng.integers(4, size=800)).repeat(200)
    signal += 0.01 * rng.normal(size=(len(signal), 2)) @ [1, 1j]
    assert decode(Link.preset("fig2"), signal) == []


def test_relays_ignore_each_other():
    _, samples = transmit(LINK, 2)
    assert not Relay(LINK, 0).process(samples[:, 0]).any()
