"""Table I, computed from the constructed codes."""

from typing import Any

from dstbc import Code, check_diversity, named_code

RELAYS, LAYERS = 8, 8

# The design, its group size, and the rate that the paper prints for it.
_ROWS = [
    ("yi-kim", 1, "2/(2+N)"),
    ("srinath-rajan", 1, "1/4"),
    ("harshan-rajan", 2, "4/(4+N)"),
    ("rajan-rajan", RELAYS // 2, "1/2"),
    *(("alamouti", size, "λ/(λ+1)") for size in (1, 2, RELAYS // 2)),
    *(("scalar", size, "λ/(λ+1)") for size in (1, 2, RELAYS)),
]


def table_rows() -> list[dict[str, Any]]:
    return [_row(*row) for row in _ROWS]


def _row(design: str, group_size: int, printed: str) -> dict[str, Any]:
    layered = design in ("alamouti", "scalar")
    code = named_code(design, RELAYS, group_size, LAYERS if layered else None)
    limit = code.rate
    if layered:  # The rate tends to that of one more layer.
        longer = named_code(design, RELAYS, group_size, LAYERS + 1)
        limit = (longer.real_symbols - code.real_symbols) / (2 * (_slots(longer) - _slots(code)))
    decoder = "pic-sic" if layered else "ml"
    return {
        "design": design,
        "reconstruction": not layered,
        "relays": code.relays,
        "group_size": max(map(len, code.groups)),
        "t1": code.broadcast_slots,
        "t2": code.cooperation_slots,
        "k": code.real_symbols,
        "rate": code.rate,
        "rate_limit": limit,
        "printed_rate": printed,
        "decoder": decoder,
        "full_diversity": check_diversity(code)[decoder].status,
    }


def _slots(code: Code) -> int:
    return code.broadcast_slots + code.cooperation_slots
