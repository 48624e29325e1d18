"""Where words go: JSON to standard output, and everything for people to standard error."""

import json
import logging
import math
import re
import sys
from collections.abc import Mapping
from typing import Any

import click
from rich.console import Console

# Markup is off, so that a file's name stays text. Style with rich.text.Text or style=.
console = Console(stderr=True, markup=False, highlight=False, emoji=False)

json_option = click.option(
    "--json", "as_json", is_flag=True, help="Print the result as JSON on standard output."
)

_CONTROL_CHARACTERS = re.compile("[\x00-\x08\x0b-\x1f\x7f-\x9f\ud800-\udfff]")


def printable(text: object) -> str:
    """Spell out the characters that a terminal would obey or choke on."""
    return _CONTROL_CHARACTERS.sub(lambda match: ascii(match[0])[1:-1], str(text))


def say(message: object, style: str | None = None) -> None:
    """Print one unwrapped line for people."""
    console.print(printable(message), style=style, soft_wrap=True)


def warn(message: object) -> None:
    say(f"Warning: {message}", "yellow")


def complain(message: object) -> None:
    say(f"Error: {message}", "red")


def counted(count: int, noun: str) -> str:
    """Write "1 frame" or "1,200 frames"."""
    return f"{count:,} {noun}{'s' * (count != 1)}"


def to_json(document: Any, indent: int | None = None) -> str:
    """Strict JSON: arrays become lists, paths become strings, and NaN and infinity become null."""
    return json.dumps(_plain(document), indent=indent, allow_nan=False)


def print_json(document: Any) -> None:
    sys.stdout.write(to_json(document, indent=2) + "\n")
    sys.stdout.flush()


def _plain(value: Any) -> Any:
    if hasattr(value, "tolist"):
        value = value.tolist()
    if isinstance(value, Mapping):
        return {str(key): _plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_plain(item) for item in value]
    if isinstance(value, float):
        return value if math.isfinite(value) else None
    return value if value is None or isinstance(value, int | str) else str(value)


class _LogToConsole(logging.Handler):
    def emit(self, record: logging.LogRecord) -> None:
        (warn if record.levelno >= logging.WARNING else say)(record.getMessage())


def show_log() -> None:
    """Print what the libraries log, from INFO up."""
    logger = logging.getLogger("dstbc")
    logger.setLevel(logging.INFO)
    if not any(isinstance(handler, _LogToConsole) for handler in logger.handlers):
        logger.addHandler(_LogToConsole())
