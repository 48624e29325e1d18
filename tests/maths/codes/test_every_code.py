"""The laws that every named code obeys."""

import itertools
import json
import pickle

import numpy as np
import pytest

import dstbc

# (design, N, λ, n) and the (T1, T2, K) that the paper or the construction gives.
SIZES = {
    ("alamouti", 8, 1, 3): (6, 12, 12),
    ("alamouti", 6, 2, 2): (8, 8, 16),
    ("alamouti", 4, 2, 4): (16, 10, 32),
    ("alamouti", 2, 1, 1): (2, 2, 4),
    ("scalar", 1, 1, 1): (1, 1, 2),
    ("scalar", 5, 3, 3): (9, 7, 18),
    ("rate-3/4", 4, 1, 1): (5, 4, 6),
    ("rate-3/4", 8, 2, 2): (20, 12, 24),
    ("rate-3/4", 6, 2, 2): (20, 12, 24),
    ("real", 8, 2, 2): (16, 12, 16),
    ("alamouti-odd", 5, 2, 2): (8, 8, 16),
    ("alamouti-full", 6, None, 2): (12, 8, 24),
    ("scalar-full", 4, None, 2): (8, 5, 16),
    ("toeplitz", 4, None, 5): (5, 8, 10),
    ("two-layer", 2, None, None): (4, 3, 8),
    ("two-layer", 4, None, None): (8, 6, 16),
    ("overlapped-alamouti", 4, None, 2): (4, 6, 8),
    ("overlapped-alamouti", 3, None, 2): (4, 6, 8),
    ("yi-kim", 6, None, None): (2, 6, 4),
    ("yi-kim", 5, None, None): (2, 6, 4),
    ("srinath-rajan", 8, None, None): (8, 8, 8),
    ("srinath-rajan", 10, None, None): (32, 32, 32),
    ("harshan-rajan", 6, None, None): (4, 8, 8),
    ("rajan-rajan", 6, None, None): (6, 6, 12),
    ("rajan-rajan-dense", 8, None, None): (8, 8, 16),
}
every_code = pytest.mark.parametrize("setting", SIZES, ids=str)


def random_bits(code, count):
    return np.random.default_rng(0).integers(2, size=(count, code.bits), dtype=np.uint8)


def test_the_suite_covers_every_design():
    assert {setting[0] for setting in SIZES} == set(dstbc.DESIGNS)


@every_code
def test_sizes_and_rate(setting):
    code, (t1, t2, k) = dstbc.named_code(*setting, pam=8), SIZES[setting]
    assert code.weights.shape == (k, t2, setting[1])
    assert (code.broadcast_slots, code.bits, code.rate) == (t1, 3 * k, k / (2 * (t1 + t2)))
    assert np.isin(code.weights, [0, 1, -1, 1j, -1j]).all()


@every_code
def test_the_network_spends_the_stated_power(setting):
    code = dstbc.named_code(*setting)
    network, rng = dstbc.Network(code, power_db=7), np.random.default_rng(1)
    sent = network.source_amplitude * code.encode(random_bits(code, 20_000))
    energy = np.mean(np.sum(np.abs(sent) ** 2, axis=1))
    assert energy == pytest.approx(code.broadcast_slots * 10**0.7, rel=0.02)
    for j, gain in enumerate(network.relay_gains):
        noise = rng.normal(scale=0.5**0.5, size=(*sent.shape, 2)) @ [1, 1j]
        energy += np.mean(np.sum(np.abs(gain * code.forward(j, sent + noise)) ** 2, axis=1))
    slots = code.broadcast_slots + code.cooperation_slots
    assert energy / slots == pytest.approx(10**0.7, rel=0.02)


@every_code
def test_differences_have_full_rank(setting):
    code = dstbc.named_code(*setting)
    differences = [np.random.default_rng(2).integers(-1, 2, (300, code.real_symbols))]
    for group in code.groups:
        alone = np.zeros((3 ** len(group), code.real_symbols))
        alone[:, group] = list(itertools.product((-1, 0, 1), repeat=len(group)))
        differences.append(alone)
    u = np.vstack(differences)
    codewords = np.tensordot(u[u.any(axis=1)] @ code.mixing, code.weights, 1)
    assert np.linalg.svd(codewords, compute_uv=False)[:, code.relays - 1].min() > 1e-4


@every_code
def test_the_relays_together_send_the_codeword(setting):
    code = dstbc.named_code(*setting)
    bits = random_bits(code, 5)
    z = code.encode(bits, np.complex64)
    sent = np.stack([code.forward(j, z) for j in range(code.relays)], axis=-1)
    assert sent.dtype == np.complex64
    assert np.allclose(sent, np.tensordot(code.symbols(bits), code.weights, 1), atol=1e-5)


@every_code
def test_it_survives_storage(setting):
    code = dstbc.named_code(*setting)
    copies = [
        pickle.loads(pickle.dumps(code)),
        dstbc.Code.from_dict(json.loads(json.dumps(code.to_dict()))),
    ]
    assert {code} == set(copies)
    assert code != code.replace(pam=2)
    rebuilt = dstbc.code_from_weights(code.weights, code.source_vectors)
    assert np.allclose(rebuilt.weights, code.weights)


@every_code
@pytest.mark.parametrize("point_to_point", [False, True])
def test_it_works_in_a_sweep(setting, point_to_point):
    link = dstbc.Link(custom_code=dstbc.named_code(*setting, pam=2), antennas=2, decoder="pic-sic")
    level = dstbc.SymbolLevel(link, point_to_point=point_to_point)
    low, high = dstbc.Sweep(level, [-5, 50], max_codewords=256).run(workers=1).curves[0].ber
    assert low > 0.01 > high


@pytest.mark.parametrize(
    ("design", "relays", "least"),
    [
        ("harshan-rajan", 6, 0.64),
        ("harshan-rajan", 8, 0.4096),
        ("rajan-rajan", 4, 1 / 25),
        ("rajan-rajan-dense", 4, 0.64),
        ("yi-kim", 4, 1),
        ("overlapped-alamouti", 4, 1),
    ],
)
def test_least_determinants(design, relays, least):
    code = dstbc.named_code(design, relays)
    u = np.array(list(itertools.product((-1, 0, 1), repeat=code.real_symbols)))
    rotations = code.mixing / np.linalg.norm(code.mixing[0])
    x = np.tensordot(u[u.any(axis=1)] @ rotations, code.weights, 1)
    assert np.linalg.det(x.conj().swapaxes(1, 2) @ x).real.min() == pytest.approx(least)
