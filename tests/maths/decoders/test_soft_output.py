"""LLRs and symbol estimates."""

import numpy as np
import pytest
from scipy.special import expit

from dstbc import DECODERS, layered_code
from support.trials import dense_code, trial

FIG2, FIG3 = layered_code("alamouti", 8, 1, 3, 8), layered_code("alamouti", 6, 2, 2, 4)


@pytest.mark.parametrize(
    ("code", "decoder", "limit"),
    [
        (FIG2, "zf", 32),
        (FIG3, "pic", 32),
        (layered_code("scalar", 3, 3, 2, 4), "mmse-pic", 32),
        (layered_code("scalar", 4, 4, 2, 8), "mmse-pic", 16),
        (dense_code(), "ml", 16),
    ],
)
@pytest.mark.parametrize("power_db", [5, 20])
def test_llrs_are_the_literal_max_log_ones(code, decoder, limit, power_db):
    sent = trial(code, 2, power_db, 10)
    expected = sent.literal(decoder)[1].clip(-limit, limit)
    assert np.allclose(sent.detect(decoder, soft=True).llrs, expected, atol=1e-4)


@pytest.mark.parametrize("decoder", DECODERS)
def test_soft_output_changes_no_decision_and_is_positive_for_zero(decoder):
    sent = trial(FIG3, 4, 14, 100)
    found = sent.detect(decoder, soft=True)
    assert np.array_equal(found.bits, sent.detect(decoder).bits)
    assert np.array_equal(found.llrs < 0, found.bits)


def errors_over_promised(sent, decoder, low, high):
    """Of the bits with low ≤ |LLR| < high: how many are wrong, over how many the LLRs expect."""
    found = sent.detect(decoder, soft=True)
    size = np.abs(found.llrs)
    chosen = (size >= low) & (size < high)
    promised = expit(-size[chosen]).sum()
    assert promised > 80, "too few errors to judge"
    return np.count_nonzero((found.bits != sent.bits)[chosen]) / promised


@pytest.mark.parametrize("decoder", DECODERS)
@pytest.mark.parametrize(("low", "high"), [(0, 1), (1, 3), (3, 32)])
def test_llrs_are_calibrated(decoder, low, high):
    if decoder == "ml":
        sent = trial(layered_code("scalar", 3, 1, 3, 4), 2, 12, 8000)
    else:
        sent = trial(FIG2, 1, 20, 4000) if "zf" in decoder else trial(FIG3, 4, 12, 4000)
    assert errors_over_promised(sent, decoder, low, high) == pytest.approx(1, abs=0.2)


def test_llrs_allow_for_wrong_earlier_decisions():
    sent = trial(layered_code("alamouti", 4, 2, 4, 2), 1, 15, 12_000)
    assert errors_over_promised(sent, "mmse-pic-sic", 0, 33) == pytest.approx(1, abs=0.15)
    assert errors_over_promised(sent, "mmse-pic-sic", 5, 33) < 3


@pytest.mark.parametrize("decoder", DECODERS)
def test_estimates_scatter_about_the_amplitudes_as_the_noise_does(decoder):
    def scatter(power_db):
        sent = trial(FIG3, 4, power_db, 200)
        amplitudes = FIG3.symbols(sent.bits) @ np.linalg.inv(FIG3.mixing)
        return np.median(np.abs(sent.detect(decoder, soft=True).estimates - amplitudes))

    assert scatter(35) < 0.1
    assert scatter(35) / scatter(55) == pytest.approx(10, rel=0.05)
