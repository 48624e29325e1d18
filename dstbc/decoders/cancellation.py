"""What PIC and PIC-SIC share: how an interferer is projected out, and the order of the work.

Projecting out the columns of G that interfere is, in the normal equations, taking their Schur
complement. Those columns are often dependent, so a ridge ε is first added to the diagonal. As ε
tends to 0 the result is the projection off their span, whatever its dimension; at the noise level
it is the MMSE filter. A group's own ε is taken off again, which leaves it the metric uᵀQu - 2bᵀu.

The work is done first between layers, which are runs of groups that are orthogonal to each other,
and then within each layer. That changes no result, but a layer that is eliminated as a whole leaves
the others with the symmetry of its orthogonal design, and so with a quarter of the work.
"""

from itertools import zip_longest

from dstbc.decoders.decisions import Decisions
from dstbc.decoders.engine import ONE, Sum, SymmetricMatrix, Tape
from dstbc.decoders.methods import Groups, Method

# The ridge that stands for 0, as a fraction of the mean of the diagonal. Rounding errors reach a
# thirtieth of it. Interferers weaker than this, 135 dB down, are ignored and not projected out.
_VANISHING_RIDGE = 3e-14
_LEAST_RIDGE = 1e-60  # for a channel of zeros
_SINGLE_RIDGES = 1.6e-5, 1e-12  # the same two in single precision


def add_ridge(
    tape: Tape, system: SymmetricMatrix, groups: Groups, method: Method, pam: int, soft: bool
) -> Decisions:
    """Add ε to the diagonal of `system`, and return the decisions, still empty, that go with it."""
    symbols = [i for group in groups for i in group]
    share, least = _SINGLE_RIDGES if tape.single else (_VANISHING_RIDGE, _LEAST_RIDGE)
    total = Sum().add(ONE, ONE, least)
    for i in symbols:
        total.add(system.value(i, i), ONE, share / len(symbols))
    vanishing = tape.value(total)
    noise_level = tape.value(Sum().add(vanishing).add(ONE, ONE, 0.5 / ((pam**2 - 1) / 3)))
    ridge = noise_level if method.mmse else vanishing
    for i in symbols:
        system.entry(i, i).add(ridge)
    return Decisions(tape, pam, soft, ridge, vanishing, noise_level)


def split_into_layers(system: SymmetricMatrix, groups: Groups) -> list[Groups]:
    """Runs of successive groups that are orthogonal to each other."""
    layers: list[Groups] = [()]
    coupled: set[int] = set()
    for group in groups:
        if coupled.intersection(group):
            layers.append(())
            coupled.clear()
        layers[-1] += (group,)
        coupled.update(*map(system.row, group))
    return layers


def layer_symbols(layer: Groups) -> list[int]:
    """Every group's first symbol, then every group's second: one block of the design at a time."""
    return [i for place in zip_longest(*layer) for i in place if i is not None]
