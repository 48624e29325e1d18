"""From a code and a decoder's settings to its program."""

from enum import Enum
from functools import lru_cache

from dstbc._codes.code import Code
from dstbc._decoders.cancellation import cancel
from dstbc._decoders.methods import Groups, Method, groups_for
from dstbc._decoders.normal_equations import Gains, normal_equations
from dstbc._decoders.program import Program, assemble
from dstbc._decoders.sphere import LARGEST_GROUP
from dstbc._decoders.tape import Sum, Tape, Value
from dstbc._errors import InputError


class Knowledge(Enum):
    """How a program is told of the channel: its constants, and two arrays for each channel."""

    DIRECT = "no constants; the channel; nothing"
    EFFECTIVE = "no constants; the channel; the gains of the forwarded noise"
    HOPS = "the source's amplitude and the relays' gains; f; g"


@lru_cache(maxsize=64)
def plan(
    code: Code, method: Method, groups: Groups, antennas: int, knowledge: Knowledge, soft: bool
) -> Program:
    tape = Tape()
    hops = knowledge is Knowledge.HOPS
    constants = tape.inputs(1 + code.relays if hops else 0)
    first = _gains(tape, code, 1 if hops else antennas)
    second = [] if knowledge is Knowledge.DIRECT else _gains(tape, code, antennas)
    y = tape.inputs(2 * code.cooperation_slots * antennas, varies=True)

    channel, forwarded = (
        _effective(tape, code, constants, first, second) if hops else (first, second)
    )
    system = normal_equations(tape, code, y, channel, forwarded)
    if method.joint:
        groups = system.components(range(code.real_symbols))
    groups = groups_for(method, groups)
    if (size := max(map(len, groups))) > LARGEST_GROUP:
        raise InputError(
            f"this decoder would search {size} symbols together, and the limit is {LARGEST_GROUP}; "
            "use mmse-pic-sic with smaller groups, or fewer layers"
        )
    return assemble(cancel(tape, system, groups, method, code.pam, soft), y[-1].register + 1)


def _gains(tape: Tape, code: Code, antennas: int) -> Gains:
    return [tape.inputs(2 * antennas) for _ in range(code.relays)]


def _effective(
    tape: Tape, code: Code, constants: list[Value], f: Gains, g: Gains
) -> tuple[Gains, Gains]:
    """`Network.effective` on the tape, where it costs far less than it does in NumPy."""
    amplitude, *relay_gains = constants
    channel, forwarded = [], []
    for j, conjugates in enumerate(code.conjugates):
        real, imaginary = (tape.product(amplitude, part) for part in f[j])
        imaginary = imaginary.times(-1.0) if conjugates else imaginary
        forwarded.append([tape.product(relay_gains[j], part) for part in g[j]])
        row: list[Value] = []
        for a, b in zip(forwarded[j][::2], forwarded[j][1::2], strict=True):
            row.append(tape.value(Sum().add(real, a).add(imaginary, b, -1.0)))
            row.append(tape.value(Sum().add(real, b).add(imaginary, a)))
        channel.append(row)
    return channel, forwarded
