"""Partial and successive interference cancellation on the normal equations, on a tape.

Projecting out the columns of G that interfere is, in the normal equations, taking their Schur
complement. Those columns are often dependent, so a ridge ε is first added to the diagonal. As ε
tends to 0 the result is the projection off their span, whatever its dimension; at the noise level
it is the MMSE filter. A group's own ε is taken off again, which leaves it the metric uᵀQu - 2bᵀu.
"""

from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import NamedTuple

from dstbc._decoders.elimination import SymmetricMatrix, Vector
from dstbc._decoders.methods import Groups, Method
from dstbc._decoders.normal_equations import RECEIVED
from dstbc._decoders.tape import ONE, ZERO, Operation, Sum, Tape, Value

# The ridge that stands for 0, as a fraction of the mean of the diagonal: far above float64's
# rounding, and 120 dB below the signal.
_VANISHING_RIDGE = 1e-12
_LEAST_RIDGE = 1e-100  # for a channel of zeros

_MAX_ENUMERATED = 1024  # points in a group; a sphere search is faster beyond


class _Stage(NamedTuple):
    """A group, and its rows of the normal equations once its interferers are eliminated."""

    group: tuple[int, ...]
    rows: list[Vector]


@dataclass
class Decisions:
    """What a decoder finds for each PAM symbol. Hard decoding fills only `amplitudes`."""

    amplitudes: dict[int, Value] = field(default_factory=dict)
    llrs: dict[int, list[Value]] = field(default_factory=dict)
    estimates: dict[int, Value] = field(default_factory=dict)


class Canceller:
    """Records one decoder's work on `system`, which it uses up."""

    def __init__(
        self, tape: Tape, system: SymmetricMatrix, symbols: int, pam: int, method: Method
    ) -> None:
        self._tape, self._system, self._pam, self._method = tape, system, pam, method
        self._decisions = Decisions()
        self._error_powers: dict[int, Value] = {}

        vanishing = Sum().add(ONE, ONE, _LEAST_RIDGE)
        for i in range(symbols):
            vanishing.add(tape.value(system.entry(i, i)), ONE, _VANISHING_RIDGE / symbols)
        self._vanishing = tape.value(vanishing)
        noise_over_signal = 0.5 / ((pam**2 - 1) / 3)
        self._noise_level = tape.value(Sum().add(self._vanishing).add(ONE, ONE, noise_over_signal))
        self._ridge = self._noise_level if method.mmse else self._vanishing
        for i in range(symbols):
            system.entry(i, i).add(self._ridge)

    def decide(self, groups: Groups, soft: bool) -> Decisions:
        stages = self._successive if self._method.successive else self._parallel
        for stage in stages(self._system, groups):
            self._decide_group(stage, soft)
        return self._decisions

    def _stage(self, system: SymmetricMatrix, group: tuple[int, ...]) -> _Stage:
        rows = [system.row(i) for i in group]
        for i, row in zip(group, rows, strict=True):
            row[i] = self._tape.value(Sum(system.entry(i, i)).add(self._ridge, ONE, -1.0))
        return _Stage(group, rows)

    def _successive(self, system: SymmetricMatrix, groups: Groups) -> Iterator[_Stage]:
        """Each group with the later ones eliminated: one factorisation, from the last group."""
        stages = []
        for group in reversed(groups):
            stages.append(self._stage(system, group))
            if group != groups[0]:
                system.eliminate(group)
        return reversed(stages)

    def _parallel(self, system: SymmetricMatrix, groups: Groups) -> Iterator[_Stage]:
        """Each group with all others eliminated, by halves, so that groups share the work."""
        if len(groups) == 1:
            yield self._stage(system, groups[0])
            return
        early, late = groups[: len(groups) // 2], groups[len(groups) // 2 :]
        for kept, others in ((early, late[::-1]), (late, early)):
            yield from self._parallel(system.without(i for group in others for i in group), kept)

    def _decide_group(self, stage: _Stage, soft: bool) -> None:
        group, rows = stage
        decided = self._decisions.amplitudes
        gram = [[row.get(j, ZERO) for j in group] for row in rows]
        matched = [Sum().add(row.get(RECEIVED, ZERO)) for row in rows]
        for total, row in zip(matched, rows, strict=True):
            for j in row.keys() & decided.keys():
                total.add(row[j], decided[j], -1.0)

        results = self._search(gram, matched, soft)
        decided.update(zip(group, results[: len(group)], strict=True))
        if soft:
            self._weigh(stage, results[len(group) :])
            self._estimate(stage, matched)

    def _search(self, gram: list[list[Value]], matched: list[Sum], soft: bool) -> list[Value]:
        """The amplitudes that minimise uᵀQu - 2bᵀu, followed if `soft` by their bits' LLRs."""
        tape, size = self._tape, len(gram)
        if size == 1 and not soft:
            return [tape.apply(Operation.SLICE, matched[0], self._reciprocal(gram[0][0]))]
        operands = [value for row in gram for value in row] + [tape.value(b) for b in matched]
        results = size * (self._pam.bit_length() if soft else 1)
        if size == 1 or self._pam**size <= _MAX_ENUMERATED:
            operands.append(self._reciprocal(gram[-1][-1]))
            return tape.search(Operation.ENUMERATE, size, operands, results)
        return tape.search(Operation.SPHERE, size, [*operands, self._noise_level], results)

    def _weigh(self, stage: _Stage, llrs: list[Value]) -> None:
        """Keep a group's LLRs, counting as more noise what wrong earlier decisions leave behind.

        The noise in b has the power tr(Q)/2. An earlier symbol adds its expected squared error,
        which follows from its own LLRs, times its squared coupling to the group.
        """
        tape, powers = self._tape, self._error_powers
        noise, residue = Sum().add(self._vanishing), Sum()
        for i, row in zip(*stage, strict=True):
            noise.add(row[i], ONE, 0.5)
        for j in {j for row in stage.rows for j in row} & powers.keys():
            coupling = Sum.of((row[j], row[j]) for row in stage.rows if j in row)
            residue.add(tape.value(coupling), powers[j])
        trust = ONE
        if residue:
            ratio = tape.value(residue, tape.apply(Operation.RECIPROCAL, noise))
            trust = tape.apply(Operation.RECIPROCAL, Sum().add(ONE).add(ratio))

        bits = len(llrs) // len(stage.group)
        for place, i in enumerate(stage.group):
            own = [tape.product(llr, trust) for llr in llrs[place * bits : (place + 1) * bits]]
            self._decisions.llrs[i] = own
            # With Gray labels, a wrong bit nearly always means a neighbour, at a distance of 2.
            doubts = [tape.apply(Operation.DOUBT, Sum().add(llr)) for llr in own]
            powers[i] = tape.value(Sum.of((doubt, ONE.times(4.0)) for doubt in doubts))

    def _estimate(self, stage: _Stage, matched: list[Sum]) -> None:
        """Each symbol's least-squares value, with the rest of its group at their decisions."""
        for i, row, total in zip(stage.group, stage.rows, matched, strict=True):
            rest = Sum().add(self._tape.value(total))
            for j in row.keys() & set(stage.group) - {i}:
                rest.add(row[j], self._decisions.amplitudes[j], -1.0)
            estimate = self._tape.apply(Operation.SUM, rest, self._reciprocal(row[i]))
            self._decisions.estimates[i] = estimate

    def _reciprocal(self, diagonal: Value) -> Value:
        return self._tape.apply(Operation.RECIPROCAL, Sum().add(diagonal).add(self._vanishing))
