"""The decoders' speed: PIC-SIC beside batched QR and Sionna's K-best, and as the layers grow.

`dstbc.decode` is timed from y, f and g to bits, with a new channel for each codeword. The peers are
given whitened real matrices, which they are not charged for. Sionna is optional:

    pip install torch==2.13.0 sionna-no-rt
"""

import sys
from collections.abc import Callable
from functools import partial
from importlib.util import find_spec
from itertools import product
from typing import NamedTuple

from timing import cpu_seconds, machine, print_table  # isort: skip

import numpy as np

import dstbc

CODEWORDS = 16_384


class Batch(NamedTuple):
    network: dstbc.Network
    bits: np.ndarray
    y: np.ndarray
    f: np.ndarray
    g: np.ndarray

    def decode(self, decoder: str = "pic-sic") -> np.ndarray:
        return dstbc.decode(self.network, self.y, self.f, self.g, decoder)


def send(code: dstbc.Code, antennas: int, power_db: float, codewords: int = CODEWORDS) -> Batch:
    rng = np.random.default_rng(0)
    shape = (codewords, code.relays, 1 + antennas, 2)
    gains = rng.normal(scale=np.sqrt(0.5), size=shape).view(complex)[..., 0]
    f, g = gains[:, :, 0].copy(), gains[:, :, 1:].copy()
    network = dstbc.Network(code, power_db)
    bits = rng.integers(2, size=(codewords, code.bits), dtype=np.uint8)
    return Batch(network, bits, network.transmit(code.encode(bits), f, g, rng), f, g)


def whitened(batch: Batch) -> np.ndarray:
    """[G y], (B, 2·T2·N_D, K + 1), with noise of unit variance and the last symbol first."""
    code, (channel, forwarded) = batch.network.code, batch.network.effective(batch.f, batch.g)
    slots = code.relay_matrices @ code.relay_matrices.conj().transpose(0, 2, 1)
    covariance = np.einsum("jts,bjl,bjm->btlsm", slots, forwarded, forwarded.conj(), optimize=True)
    size = batch.y[0].size
    factor = np.linalg.cholesky(covariance.reshape(-1, size, size) + np.eye(size))
    columns = np.einsum("uk,ktj,bjl->btlu", code.mixing[::-1], code.weights, channel, optimize=True)
    system = np.concatenate([columns, batch.y[..., None]], axis=-1).reshape(len(factor), size, -1)
    system = np.sqrt(2) * np.linalg.solve(factor, system)
    return np.concatenate([system.real, system.imag], axis=1)


def qr_and_slice(system: np.ndarray, pam: int, size: int) -> np.ndarray:
    """PIC-SIC's amplitudes for groups of `size`. Factoring y along with G spares forming Q."""
    factor = np.linalg.qr(system, mode="r")
    symbols = system.shape[2] - 1
    points = np.array(list(product(range(1 - pam, pam, 2), repeat=size)), float)
    u = np.zeros((len(system), symbols))
    for stop in range(symbols, 0, -size):
        group = slice(stop - size, stop)
        known = np.einsum("bij,bj->bi", factor[:, group, stop:symbols], u[:, stop:])
        target, block = factor[:, group, symbols] - known, factor[:, group, group]
        if size == 1:
            u[:, group] = np.clip(2 * np.floor(target / block[:, 0] / 2) + 1, 1 - pam, pam - 1)
        else:
            errors = (block.reshape(-1, size) @ points.T).reshape(len(u), size, -1)
            errors -= target[..., None]
            u[:, group] = points[np.einsum("bip,bip->bp", errors, errors).argmin(axis=1)]
    return u[:, ::-1]


def k_best(system: np.ndarray, pam: int) -> Callable[[], np.ndarray]:
    """Sionna's detector with k = 1 on the same system, as complex symbols; it gives amplitudes."""
    import torch
    from sionna.phy.mapping import Constellation
    from sionna.phy.mimo import KBestDetector

    torch.set_num_threads(1)
    # It takes complex systems only, so the real one is passed with a PAM constellation.
    amplitudes = np.arange(1 - pam, pam, 2)
    scale = np.sqrt(np.mean(amplitudes**2))
    points = torch.tensor(amplitudes / scale, dtype=torch.complex64)
    constellation = Constellation("custom", pam.bit_length() - 1, points=points)
    detector = KBestDetector(
        "symbol", system.shape[2] - 1, k=1, constellation=constellation, hard_out=True
    )
    h = torch.tensor(scale * system[:, :, :-1], dtype=torch.complex64)
    y = torch.tensor(system[:, :, -1], dtype=torch.complex64)
    covariance = torch.eye(system.shape[1], dtype=torch.complex64)

    def detect() -> np.ndarray:
        with torch.inference_mode():
            return amplitudes[detector(y, h, covariance).numpy()][:, ::-1]

    return detect


def agreement(code: dstbc.Code, bits: np.ndarray, amplitudes: np.ndarray) -> float:
    return float(np.mean(np.isclose(code.symbols(bits), amplitudes @ code.mixing)))


def beside_peers() -> bool:
    rows, right = [], True
    for preset, power_db in (("fig2", 28), ("fig3", 20)):
        link = dstbc.Link.preset(preset)
        code, batch = link.code, send(link.code, link.antennas, power_db)
        system = whitened(batch)
        # K-best sorts the symbols, so a few of its decisions differ from PIC-SIC's.
        peers = {
            "batched QR": (partial(qr_and_slice, system, code.pam, link.group_size), 0.999, 30)
        }
        if preset == "fig2" and find_spec("sionna"):
            peers["Sionna K-best, k = 1"] = (k_best(system, code.pam), 0.99, 90)
        elif preset == "fig2":
            print("Sionna is not installed, so its row is left out.")
        for name, (peer, least_agreement, target) in peers.items():
            same = agreement(code, batch.decode(), peer())
            right &= same >= least_agreement
            theirs, ours = cpu_seconds({"peer": peer, "ours": batch.decode}).values()
            times = [f"{seconds / CODEWORDS * 1e6:.3g}" for seconds in (theirs, ours)]
            rows.append([preset, name, *times, f"{theirs / ours:.0f}", target, f"{same:.2%}"])
    header = ["code", "peer", "peer µs", "dstbc µs", "times as fast", "target", "same decisions"]
    print_table("PIC-SIC, for each codeword", header, rows)
    return right


def as_layers_grow() -> bool:
    rows, right = [], True
    for relays, size, pam, antennas in ((8, 1, 8, 1), (6, 2, 4, 4)):
        codes = [dstbc.layered_code("alamouti", relays, size, n, pam) for n in (4, 40)]
        batches = [send(code, antennas, 40, 1024) for code in codes]
        errors = [np.mean(batch.decode() != batch.bits) for batch in batches]
        right &= max(errors) < 1e-4
        few, many = cpu_seconds({"4": batches[0].decode, "40": batches[1].decode}).values()
        times = [f"{seconds / 1024 * 1e6:.3g}" for seconds in (few, many)]
        rows.append([relays, size, antennas, *times, f"{many / few:.1f}", 12, f"{errors[1]:.1g}"])
    header = ["N", "λ", "N_D", "n = 4, µs", "n = 40, µs", "growth", "limit", "BER at n = 40"]
    print_table("PIC-SIC on Alamouti layers at 40 dB, for each codeword", header, rows)
    return right


def every_decoder() -> bool:
    """Hard decisions on new channels, and soft ones for a frame: 16 codewords on each of 48."""
    link = dstbc.Link.preset("fig3")
    batch = send(link.code, link.antennas, 30, 2048)
    gains = [array[:48].astype(np.complex64) for array in batch.network.effective(batch.f, batch.g)]
    y = np.stack([batch.y[:48]] * 16).astype(np.complex64)
    rows, right = [], True
    for decoder in dstbc.DECODERS:
        frame = partial(dstbc.Detector(link.code, decoder).detect, y, *gains, soft=True)
        right &= np.mean(batch.decode(decoder) != batch.bits) < 1e-3
        right &= np.mean((frame().llrs < 0) != batch.bits[:48]) < 1e-3
        hard, soft = cpu_seconds({"hard": partial(batch.decode, decoder), "soft": frame}).values()
        rows.append([decoder, f"{hard / 2048 * 1e6:.2g}", f"{soft / (16 * 48) * 1e6:.2g}"])
    header = ["decoder", "hard, new channels, µs", "soft, 16 codewords a channel, µs"]
    print_table("Every decoder on fig3 at 30 dB, for each codeword", header, rows)
    return right


def main() -> int:
    print(machine())
    if all([beside_peers(), as_layers_grow(), every_decoder()]):
        return 0
    print("A decoder gave wrong decisions.")
    return 1


if __name__ == "__main__":
    sys.exit(main())
