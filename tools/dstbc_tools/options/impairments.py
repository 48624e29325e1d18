"""The faults of real radios as options, for every command that simulates the air."""

from __future__ import annotations

import dataclasses
import functools
import math
from collections.abc import Callable, Mapping
from typing import TYPE_CHECKING, Any

import click

from dstbc_tools.options.link import add_options, option, take_given
from dstbc_tools.options.streams import Command

if TYPE_CHECKING:
    from dstbc import Impairments

_OFF = "off"


def _or_off(kind: type) -> Callable[[str], Any]:
    def convert(text: str) -> Any:
        return _OFF if text.lower() in (_OFF, "none") else kind(text)

    return convert


def _losses(text: str) -> tuple[float, ...]:
    return tuple(float(part) for part in text.split(","))


def _outage(text: str) -> tuple[int, float, float]:
    try:
        relay, start, *end = text.split(":", 2)
        return int(relay), float(start), float(end[0]) if end else math.inf
    except ValueError:
        raise click.BadParameter(
            f"{text!r} is not J:START or J:START:END, such as 2:0.5:1.5"
        ) from None


_OPTIONS = {
    "carrier_offset": option(float, "SPACINGS", "Each node's carrier is off by up to ± this."),
    "clock_ppm": option(float, "PPM", "Each node's sample clock is off by up to ± this."),
    "relay_delay": option(float, "SAMPLES", "The relays arrive up to this far apart."),
    "taps": option(int, "N", "Rayleigh multipath taps on every link."),
    "profile": option(
        _or_off(str), "EPA|EVA|ETU|off", "3GPP's pedestrian, vehicular or urban echoes, for --taps."
    ),
    "rician_factor": option(
        float, "K", "Power of a line of sight over the echoes'; 0 is Rayleigh."
    ),
    "dc_db": option(_or_off(float), "DB|off", "Each receiver's DC, relative to its signal."),
    "adc_bits": option(_or_off(int), "BITS|off", "Each receiver's quantisation."),
    "iq_image_db": option(_or_off(float), "DB|off", "Each radio's image from IQ imbalance."),
    "amplifier_backoff_db": option(
        _or_off(float), "DB|off", "Each amplifier saturates this far above its nominal power."
    ),
    "doppler_hz": option(float, "HZ", "Largest Doppler shift of the fading."),
    "phase_noise_hz": option(float, "HZ", "Linewidth of each oscillator."),
    "first_hop_loss_db": option(_losses, "DB,DB,...", "Path loss from the source to each relay."),
    "second_hop_loss_db": option(
        _losses, "DB,DB,...", "Path loss from each relay to the destination."
    ),
    "direct_path_db": option(
        _or_off(float), "DB|off", "Gain of a direct path from source to destination."
    ),
    "outage": option(
        _outage,
        "J:START[:END]",
        "Relay J is off the air between these seconds of the stream. Repeatable.",
        multiple=True,
    ),
}


@dataclasses.dataclass(frozen=True)
class ImpairmentSettings:
    """What the user chose: a preset, or None if they named none, and changes to it."""

    preset: str | None
    changes: Mapping[str, Any]
    default: str

    def impairments(self) -> Impairments:
        from dstbc import Impairments

        return Impairments.preset(self.preset or self.default, **self.changes)


def impairment_options(default: str) -> Callable[[Command], Command]:
    """Add the impairments' options to a command, which receives `air: ImpairmentSettings`."""
    preset = {
        "type": click.Choice(["none", "typical", "mobile"]),
        "help": f"Faults of real radios; the next options adjust them.  [default: {default}]",
    }

    def decorate(command: Command) -> Command:
        @functools.wraps(command)
        def with_impairments(impairments: str | None, **values: Any) -> Any:
            changes = {
                "outages" if name == "outage" else name: None if value == _OFF else value
                for name, value in take_given(values, _OPTIONS).items()
            }
            return command(air=ImpairmentSettings(impairments, changes, default), **values)

        return add_options(with_impairments, {"impairments": preset, **_OPTIONS})

    return decorate
