"""Laws that every decoder obeys."""

import numpy as np
import pytest

import dstbc
from dstbc import DECODERS, Detector, layered_code, named_code
from support.trials import dense_code, gaussian, trial

SMALL = layered_code("scalar", 2, 2, 2, 2)
LARGE_GROUPS = layered_code("scalar", 4, 4, 1, 8)
every_decoder = pytest.mark.parametrize("decoder", DECODERS)


@every_decoder
@pytest.mark.parametrize("design", dstbc.DESIGNS)
def test_without_noise_there_are_no_errors(design, decoder):
    code = named_code(design, 8 if design == "rate-3/4" else 4)
    assert trial(code, 3, 110, 40).error_rate(decoder) == 0


@pytest.mark.parametrize("decoder", ["pic", "pic-sic", "mmse-pic", "mmse-pic-sic"])
def test_one_group_is_ml(decoder):
    sent = trial(SMALL, 1, 12, 300)
    assert np.array_equal(sent.detect(decoder, groups=[range(8)]).bits, sent.detect("ml").bits)


@pytest.mark.parametrize("suffix", ["", "-sic"])
def test_groups_of_one_symbol_are_zf(suffix):
    sent = trial(SMALL, 2, 10, 300)
    alone = sent.detect("pic" + suffix, groups=[[i] for i in range(8)])
    assert np.array_equal(alone.bits, sent.detect("zf" + suffix).bits)


@pytest.mark.parametrize("decoder", ["pic", "pic-sic"])
def test_mmse_becomes_projection_as_noise_vanishes(decoder):
    sent = trial(SMALL, 2, 80, 100)
    # Another channel's samples, so that the decisions are not simply the bits that were sent.
    sent = sent._replace(y=sent.y[::-1])
    assert np.array_equal(sent.detect("mmse-" + decoder).bits, sent.detect(decoder).bits)


@every_decoder
def test_on_an_orthogonal_design_all_are_ml(decoder):
    sent = trial(layered_code("alamouti", 2, 1, 1, 4), 2, 8, 60)
    assert np.array_equal(sent.detect(decoder).bits, sent.literal("ml")[0])


@pytest.mark.parametrize("power_db", [-10, 8, 20])
@pytest.mark.parametrize(
    ("code", "antennas", "failed"),
    [
        (SMALL, 1, ()),
        (layered_code("scalar", 2, 2, 3, 2), 1, ()),
        (layered_code("scalar", 3, 1, 3, 4), 2, (1,)),
        (layered_code("scalar", 2, 1, 2, 8), 1, ()),
        (named_code("harshan-rajan", 6, pam=2), 2, ()),
        (dense_code(), 1, ()),
    ],
)
def test_ml_is_brute_force(code, antennas, failed, power_db):
    sent = trial(code, antennas, power_db, 20, failed)
    found = sent.detect("ml")
    assert np.array_equal(found.bits, sent.literal("ml")[0])
    assert not found.capped.any()


@pytest.mark.parametrize("design", ["yi-kim", "srinath-rajan", "harshan-rajan", "rajan-rajan"])
def test_ml_searches_decoupled_groups_one_by_one(design):
    sent = trial(named_code(design, 8), 2, 0, 200)
    # A search over all symbols at once could not finish in so few nodes.
    found = sent.detect("ml", soft=True, max_nodes=64)
    assert not found.capped.any()
    assert np.array_equal(found.bits, sent.detect("pic").bits)


def test_groups_of_sixteen_are_searched_exactly():
    sent = trial(layered_code("scalar", 16, 16, 1, 2), 1, 10, 3)
    bits = sent.detect("pic-sic").bits
    assert np.array_equal(bits, sent.literal("pic-sic")[0])
    assert (bits != sent.bits).any()


def test_a_search_that_reaches_its_cap_says_so():
    sent = trial(layered_code("alamouti", 4, 2, 4, 2), 1, 22, 200)
    short, full = sent.detect("ml", max_nodes=200), sent.detect("ml", max_nodes=10**8)
    assert 0 < short.capped.sum() < 200
    assert not full.capped.any()
    assert np.array_equal(short.bits[~short.capped], full.bits[~short.capped])


def test_decode_warns_of_the_cap():
    sent = trial(layered_code("alamouti", 4, 2, 8, 8), 1, 30, 2)
    with pytest.warns(RuntimeWarning, match="stopped at 100,000 nodes in 2 of 2 codewords"):
        dstbc.decode(sent.network, sent.y, sent.f, sent.g, "ml")


@every_decoder
def test_effective_channels_decode_as_the_two_hops_do(decoder):
    sent = trial(layered_code("alamouti", 4, 1, 2, 4), 2, 10, 50, failed=(2,))
    found = Detector(sent.network.code, decoder).detect(
        sent.y, *sent.network.effective(sent.f, sent.g), soft=True
    )
    expected = sent.detect(decoder, soft=True)
    assert np.array_equal(found.bits, expected.bits)
    assert np.allclose(found.llrs, expected.llrs, atol=1e-4)


@every_decoder
def test_point_to_point_is_no_forwarded_noise(decoder):
    rng = np.random.default_rng(0)
    y, channel = gaussian(rng, 30, 3, 2), gaussian(rng, 30, 2, 2)
    detect = Detector(SMALL, decoder).detect
    assert np.array_equal(detect(y, channel).bits, detect(y, channel, 0 * channel).bits)


@every_decoder
@pytest.mark.parametrize("code", [SMALL, LARGE_GROUPS])
def test_a_codeword_decodes_alike_alone_or_sharing_its_channel(code, decoder):
    rng, shape = np.random.default_rng(0), (67, code.relays, 2)
    channel, forwarded = 4 * gaussian(rng, *shape), gaussian(rng, *shape)
    y = 4 * gaussian(rng, 4, 67, code.cooperation_slots, 2)
    detect = Detector(code, decoder).detect
    together = detect(y, channel, forwarded, soft=True)
    for r, b in [(0, 0), (1, 17), (2, 63), (3, 66)]:
        alone = detect(y[r, b, None], channel[b, None], forwarded[b, None], soft=True)
        for one, many in zip(alone, together, strict=True):
            assert np.array_equal(one[0], many[r, b])
