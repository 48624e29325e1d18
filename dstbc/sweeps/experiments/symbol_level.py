"""The paper's model: one codeword at a time, each through new channels."""

import copy
from collections.abc import Iterable
from functools import cached_property
from typing import Any, Literal, Self

import numpy as np

from dstbc.common import InputError, choice, kernel, shown
from dstbc.decoders import (
    MAX_NODES,
    Detection,
    Detector,
    DetectorFunction,
)
from dstbc.link import Link
from dstbc.network import Fading, Network, PathLoss
from dstbc.sweeps.counts import ErrorCount, count_errors
from dstbc.sweeps.experiments.baselines import BestRelay, DecodeAndForward, DirectLink
from dstbc.sweeps.experiments.channels import Channels
from dstbc.sweeps.experiments.identity import identity
from dstbc.sweeps.experiments.interface import Batching, LinkExperiment
from dstbc.sweeps.experiments.protocols import AmplifyAndForward, PointToPoint, Protocol
from dstbc.sweeps.importance import FadeSampler, Proposal, TiltedFading, tune_proposal
from dstbc.sweeps.weighted import WeightedErrors

ProtocolName = Literal["amplify-and-forward", "direct", "best-relay", "decode-and-forward"]
_PROTOCOLS: dict[str, type[Protocol]] = {
    "amplify-and-forward": AmplifyAndForward,
    "direct": DirectLink,
    "best-relay": BestRelay,
    "decode-and-forward": DecodeAndForward,
}
# The settings that a result file may lack, because they came after its version 1.
LATER_SETTINGS: dict[str, Any] = {
    "protocol": "amplify-and-forward",
    "fading": "rayleigh",
    "path_loss": None,
    "estimation_error": 0,
    "pilots": None,
    "importance_sampling": False,
}


class SymbolLevel(LinkExperiment):
    """The paper's model: gains drawn anew for each codeword, and by default known exactly.

    Args:
        link: the code, antennas, decoder, power model and failed relays.
        source_share: the source's part of the energy, as in `Network`.
        point_to_point: send the codeword from N antennas of one transmitter (Appendix F), as
            Y = sqrt(P·T2 / E‖X‖²)·X·H + W. P is then the mean SNR at each receiving antenna.
        groups, max_nodes: as in `Detector`.
        detector: a function in place of the link's decoder, as in `Detector`.
        protocol: the paper's, or a baseline that sends the same bits in the same slots with the
            same energy: "direct", "best-relay" or "decode-and-forward".
        fading: `Rayleigh()`, `Rician(K)`, `Nakagami(m)` or a function `fading(rng, shape)` that
            returns complex gains of unit mean power; or a pair of those, one for each hop.
        path_loss: each link's mean power. A relay sets its gain from the mean power that it hears,
            so the network spends P wherever its nodes stand.
        estimation_error, pilots: the destination takes h + e for each gain h, where e is Gaussian
            with the variance estimation_error·E|h|² + 1/(pilots·P).
        importance_sampling: draw deep fades more often than they occur, and weight their errors
            by the likelihood ratio. The fading must have `log_density(h)`.

    >>> from dstbc import Rician, Sweep
    >>> level = SymbolLevel(Link.preset("fig3"), fading=Rician(4), estimation_error=0.01)
    >>> print(f"{Sweep(level, 10).run(workers=1).curves[0].ber[0]:.2f}")
    0.07
    """

    _proposal: Proposal | None = None

    def __init__(
        self,
        link: Link,
        *,
        source_share: float | None = None,
        point_to_point: bool = False,
        groups: Iterable[Iterable[int]] | None = None,
        max_nodes: int = MAX_NODES,
        detector: DetectorFunction | None = None,
        protocol: ProtocolName = "amplify-and-forward",
        fading: Fading | tuple[Fading, Fading] | None = None,
        path_loss: PathLoss | None = None,
        estimation_error: float = 0.0,
        pilots: int | None = None,
        importance_sampling: bool = False,
    ) -> None:
        super().__init__(link)
        code = link.code
        self.point_to_point = bool(point_to_point) or link.point_to_point
        self.protocol = choice("protocol", protocol, _PROTOCOLS)
        if self.point_to_point and protocol != LATER_SETTINGS["protocol"]:
            raise InputError(f"`point_to_point` has no relays, so it cannot be {protocol}")
        kind = PointToPoint if self.point_to_point else _PROTOCOLS[protocol]
        given = {
            "source_share": source_share is not None,
            "power_model": link.power_model != "full",
            "detector": detector is not None,
            "groups": groups is not None,
            "max_nodes": max_nodes != MAX_NODES,
        }
        if name := next((name for name in kind.unused if given[name]), None):
            what = "a link with no relays" if self.point_to_point else f"the {protocol} baseline"
            raise InputError(f"`{name}` has no effect on {what}; leave it out")
        if not isinstance(path_loss, PathLoss | None):
            raise InputError(f"`path_loss` must be a PathLoss, not {shown(path_loss)}")
        self.source_share = Network(code, 0, source_share=source_share).source_share
        self.path_loss = path_loss
        own_detector = Detector(code, detector or link.decoder, groups, max_nodes)
        self._protocol = kind(link, own_detector, self.source_share, path_loss or PathLoss())
        powers = self._protocol.f_power, self._protocol.g_power
        self._channels = Channels(*powers, link.antennas, fading, estimation_error, pilots)
        self.bits_per_channel_use = code.bits / self._protocol.slots
        # Large enough to hide Python's overhead, and small enough to stay in the cache.
        self._chunk = 64 * max(1, 512 // code.real_symbols)
        self.batching = Batching(1, min(512, self._chunk), 64 * self._chunk, 10_000_000)
        self.importance_sampling = bool(importance_sampling)
        if self.importance_sampling:
            self.batching = Batching(1, 8 * self._chunk, 64 * self._chunk, 50_000_000)
            _ = self._tilted_fading  # Refuses a model without a density, before any work.

    def settings(self) -> dict[str, Any]:
        detector, losses = self._protocol.detector, self.path_loss and vars(self.path_loss)
        own_groups = detector.groups == self.link.code.groups
        return {
            "level": "symbol",
            **super().settings(),
            "decoder": identity(detector.decoder)
            if callable(detector.decoder)
            else detector.decoder,
            "source_share": self.source_share,
            "point_to_point": self.point_to_point,
            "groups": None if own_groups else [list(group) for group in detector.groups],
            "max_nodes": None if detector.max_nodes == MAX_NODES else detector.max_nodes,
            "protocol": self.protocol,
            "path_loss": losses and {name: np.array(db).tolist() for name, db in losses.items()},
            **self._channels.settings(),
            "importance_sampling": self.importance_sampling,
        }

    def run(self, power_db: float, trials: int, rng: np.random.Generator) -> ErrorCount:
        """Count the errors of this many codewords."""
        proposal = self._proposal
        if self.importance_sampling:
            proposal, sampler = proposal or self._tune(power_db, rng), self._sampler(power_db)
        errors, capped, ratios = np.empty(trials, np.int32), 0, []
        for start in range(0, trials, self._chunk):
            chunk = errors[start : start + self._chunk]
            bits = random_bits(rng, len(chunk), self.link.code.bits)
            if proposal:
                f, g = sampler.draw(proposal, len(chunk), rng)
            else:
                f, g = self._channels.fade(len(chunk), rng)
            found = self._send(f, g, bits, power_db, rng)
            _count_differences(bits, found.bits, chunk)
            capped += int(np.count_nonzero(found.capped))
            if proposal:
                ratios.append(sampler.evidence(f[chunk > 0], g[chunk > 0]).ratios(proposal))
        more: dict[str, Any] = {"capped": capped}
        if proposal:
            weights = np.concatenate(ratios)
            more["weighted_bits"] = WeightedErrors.of(weights * errors[errors > 0])
            more["weighted_trials"] = WeightedErrors.of(weights)
        return count_errors(errors, self.link.code.bits, np.count_nonzero(errors), **more)

    def _tune(self, power_db: float, rng: np.random.Generator) -> Proposal:
        """Find the fades that cause errors at this power, from trials that are not counted."""

        def bit_errors(f: np.ndarray, g: np.ndarray) -> np.ndarray:
            bits = random_bits(rng, len(g), self.link.code.bits)
            found = self._send(f, g, bits, power_db, rng)
            return np.count_nonzero(found.bits != bits, axis=1)

        return tune_proposal(self._sampler(power_db), bit_errors, self._chunk, rng)

    def _with_proposal(self, proposal: Proposal) -> Self:
        """A copy that runs with what `_tune` found, so that a sweep tunes once for each power."""
        tuned = copy.copy(self)
        tuned._proposal = proposal
        return tuned

    def _warm_up(self) -> None:
        rng = np.random.default_rng(0)
        bits = random_bits(rng, 1, self.link.code.bits)
        found = self._send(*self._channels.fade(1, rng), bits, self.link.power_db, rng)
        _count_differences(bits, found.bits, np.empty(1, np.int32))
        if self.importance_sampling:
            sampler = self._sampler(self.link.power_db)
            sampler.evidence(*sampler.draw(sampler.ladder(), 1, rng))

    def _send(
        self,
        f: np.ndarray,
        g: np.ndarray,
        bits: np.ndarray,
        power_db: float,
        rng: np.random.Generator,
    ) -> Detection:
        gains = self._channels.gains(f, g, power_db, rng)
        return self._protocol.send(bits, gains, power_db, rng, soft=False)

    @cached_property
    def _tilted_fading(self) -> tuple[TiltedFading | None, TiltedFading]:
        """Each hop's model, checked against a sample of its own gains."""
        (first, second), rng = self._channels.fading, np.random.default_rng(0)
        f, g = self._channels.fade(4096, rng)
        return TiltedFading(first, f) if f.size else None, TiltedFading(second, g)

    def _sampler(self, power_db: float) -> FadeSampler:
        def branch_snr(first: np.ndarray, second: np.ndarray) -> np.ndarray:
            protocol = self._protocol
            first = first * protocol.f_power if len(protocol.f_power) else first
            return protocol.branch_snr(first, second * protocol.g_power, power_db)

        return FadeSampler(*self._tilted_fading, self.link.antennas, branch_snr)


def random_bits(rng: np.random.Generator, rows: int, columns: int) -> np.ndarray:
    words = rng.bit_generator.random_raw(-(-rows * columns // 64)).astype("<u8", copy=False)
    return np.unpackbits(words.view(np.uint8), count=rows * columns).reshape(rows, columns)


@kernel
def _count_differences(sent: np.ndarray, found: np.ndarray, errors: np.ndarray) -> None:
    for codeword in range(len(sent)):
        total = 0
        for bit in range(sent.shape[1]):
            total += sent[codeword, bit] ^ found[codeword, bit]
        errors[codeword] = total
