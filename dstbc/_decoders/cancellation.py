"""Partial and successive interference cancellation on the normal equations, on a tape.

Projecting out the columns of G that interfere is, in the normal equations, taking their Schur
complement. Those columns are often dependent, so a ridge ε is first added to the diagonal. As ε
tends to 0 the result is the projection off their span, whatever its dimension; at the noise level
it is the MMSE filter. A group's own ε is taken off again, which leaves it the metric uᵀQu - 2bᵀu.

The work is done first between layers, which are runs of groups that are orthogonal to each other,
and then within each layer. That changes no result, but a layer that is eliminated as a whole leaves
the others with the symmetry of its orthogonal design, and so with a quarter of the work.
"""

from itertools import zip_longest

from dstbc._decoders.decisions import Decisions
from dstbc._decoders.elimination import SymmetricMatrix, Vector
from dstbc._decoders.methods import Groups, Method
from dstbc._decoders.normal_equations import RECEIVED
from dstbc._decoders.tape import ONE, ZERO, Operation, Sum, Tape, Value

# The ridge that stands for 0, as a fraction of the mean of the diagonal. Rounding errors reach a
# thirtieth of it. Interferers weaker than this, 135 dB down, are ignored and not projected out.
_VANISHING_RIDGE = 3e-14
_LEAST_RIDGE = 1e-60  # for a channel of zeros


def cancel(
    tape: Tape, system: SymmetricMatrix, groups: Groups, method: Method, pam: int, soft: bool
) -> Decisions:
    """Record the decoding of `groups`, in order. It uses up `system`."""
    symbols = [i for group in groups for i in group]
    total = Sum().add(ONE, ONE, _LEAST_RIDGE)
    for i in symbols:
        total.add(system.value(i, i), ONE, _VANISHING_RIDGE / len(symbols))
    vanishing = tape.value(total)
    noise_level = tape.value(Sum().add(vanishing).add(ONE, ONE, 0.5 / ((pam**2 - 1) / 3)))
    ridge = noise_level if method.mmse else vanishing
    for i in symbols:
        system.entry(i, i).add(ridge)

    decisions = Decisions(tape, pam, soft, ridge, vanishing, noise_level)
    if method.successive:
        _successive(system, _layers(system, groups), decisions, ZERO)
    else:
        _parallel(system, _layers(system, groups), decisions)
    return decisions


def _layers(system: SymmetricMatrix, groups: Groups) -> list[Groups]:
    layers: list[Groups] = [()]
    coupled: set[int] = set()
    for group in groups:
        if coupled.intersection(group):
            layers.append(())
            coupled.clear()
        layers[-1] += (group,)
        coupled.update(*map(system.row, group))
    return layers


def _symbols(layer: Groups) -> list[int]:
    """Every group's first symbol, then every group's second: one block of the design at a time."""
    return [i for place in zip_longest(*layer) for i in place if i is not None]


def _parallel(system: SymmetricMatrix, layers: list[Groups], decisions: Decisions) -> None:
    """Decide each group with all others eliminated, by halves, so that groups share the work."""
    if len(layers) > 1:
        early, late = layers[: len(layers) // 2], layers[len(layers) // 2 :]
        for kept, others in ((early, late[::-1]), (late, early)):
            rest = system.copy()
            rest.eliminate(i for layer in others for i in _symbols(layer))
            _parallel(rest, kept, decisions)
    elif len(layers[0]) > 1:
        _parallel(system, [(group,) for group in layers[0]], decisions)
    else:
        decisions.decide(system, layers[0][0], ZERO)


def _successive(
    system: SymmetricMatrix, layers: list[Groups], decisions: Decisions, excess: Value
) -> None:
    """Decide each group with the later ones eliminated and the earlier ones subtracted.

    `excess` is what wrong decisions have added to the noise so far, as a fraction of it.
    """
    stack = []
    for layer in reversed(layers):
        stack.append({i: system.row(i) for i in _symbols(layer)})
        if len(stack) < len(layers):
            system.eliminate(_symbols(layer))
    for layer in layers:
        rows = stack.pop()
        rest = _subtract_decided(rows, decisions)
        total = decisions.tape.value(Sum().add(excess).add(_excess_noise(rows, decisions)))
        if len(layer) > 1:
            _successive(rest, [(group,) for group in layer], decisions, total)
        else:
            decisions.decide(rest, layer[0], total)


def _subtract_decided(rows: dict[int, Vector], decisions: Decisions) -> SymmetricMatrix:
    """The normal equations of `rows` alone, with every other symbol in them at its decision."""
    system = SymmetricMatrix(decisions.tape)
    for i, row in rows.items():
        for j, value in row.items():
            if j in decisions.amplitudes:
                system.entry(i, RECEIVED).add(value, decisions.amplitudes[j], -1.0)
            elif j <= i:
                system.entry(i, j).add(value)
    return system


def _excess_noise(rows: dict[int, Vector], decisions: Decisions) -> Value:
    """The power that wrong decisions are expected to leave in `rows`, over that of the noise.

    The noise in b has the power tr(Q)/2, and a symbol adds its squared error times its coupling².
    """
    tape, residue = decisions.tape, Sum()
    for j in {j for row in rows.values() for j in row} & decisions.error_powers.keys():
        coupling = Sum.of((row[j], row[j]) for row in rows.values() if j in row)
        residue.add(tape.value(coupling), decisions.error_powers[j])
    noise = Sum.of((row[i], ONE.times(0.5)) for i, row in rows.items())
    return tape.value(residue, tape.apply(Operation.RECIPROCAL, noise))
