"""`dstbc convert`."""

from __future__ import annotations

from contextlib import ExitStack
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from dstbc_tools.console import json_option, print_json, say
from dstbc_tools.stream_options import HERTZ, output_options, player_options

if TYPE_CHECKING:
    from dstbc_blocks import Reader, Writer


@click.command()
@click.argument("sources", metavar="IQ...", nargs=-1, required=True)
@click.argument("target", metavar="OUT")
@click.option("--resample", type=HERTZ, help="The sample rate of the output.")
@click.option("--gain-db", type=float, default=0.0, metavar="DB", help="Change the level.")
@player_options
@output_options
@json_option
def convert(
    sources: tuple[str, ...],
    target: str,
    resample: float | None,
    gain_db: float,
    reading: dict[str, Any],
    writing: dict[str, Any],
    as_json: bool,
) -> int:
    """Convert, record or play IQ between files and sockets.

    OUT is a ZeroMQ endpoint, `-`, or a file whose extension gives its format: .sigmf-meta, .wav,
    .cf32, .cs16, .cs8, .cu8 and so on. Several inputs become the channels of the output.

    \b
    Record:  dstbc convert tcp://127.0.0.1:5555 take.sigmf-meta --idle-timeout 5
    Play:    dstbc convert take.sigmf-meta tcp://127.0.0.1:5555 --realtime --loop
    """
    from dstbc import InputError
    from dstbc_blocks import open_reader
    from dstbc_tools.capture_report import describe, rate_and_frequency

    if not abs(gain_db) <= 300:
        raise InputError(f"--gain-db must be from -300 to 300, not {gain_db:g}.")
    if as_json and target == "-":
        raise InputError("--json and the samples cannot share standard output. Name a file.")
    with open_reader(sources, resample=resample, **reading) as reader:
        if resample and reader.paths:
            _require_own_rate(reader)
        writer = _copy(reader, target, writing, 10 ** (gain_db / 20), bool(resample))
    if as_json:
        print_json(describe(reader, writer.samples) | {"clipped": writer.clipped})
    else:
        rate, frequency = rate_and_frequency(reader.info)
        size = f"{writer.samples:,} samples of {writer.info.channels} channel(s)"
        say(f"Wrote {size} to {writer.name}.")
        say(f"Sample rate {rate}; centre frequency {frequency}.")
    return int(reader.lost_samples > 0 and not reader.paths)


def _copy(
    reader: Reader, target: str, writing: dict[str, Any], gain: float, resampling: bool
) -> Writer:
    import numpy as np

    from dstbc_blocks import StreamError, open_writer
    from dstbc_blocks._files.recognise import check_target
    from dstbc_blocks._streams import check_output, is_endpoint
    from dstbc_tools.capture_report import reading_progress

    with ExitStack() as stack:
        writer = None

        def opened() -> Writer:
            return writer or stack.enter_context(
                open_writer(target, reader.info, protect=reader.paths, **writing)
            )

        # A file waits for the first chunk, which shows that the input is sound and brings its tags.
        if is_endpoint(target):
            writer = opened()
        else:
            check_output(target, reader.paths)
            check_target(Path(target), writing.get("format"))
        with reading_progress(reader) as chunks, np.errstate(over="ignore", invalid="ignore"):
            for chunk in chunks:
                if resampling:
                    _require_own_rate(reader)
                writer = opened()
                writer.write(chunk if gain == 1 else chunk * np.float32(gain), reader.marks)
            if writer is None and reader.idle:
                raise StreamError(f"No samples arrived, so {target} was not written.")
            return opened()
        # Ctrl-C ended a live stream. Let the peer know, but do not wait for it.
        writer = opened()
        writer.close(timeout=0.3)
        writer.abort()
        return writer


def _require_own_rate(reader: Reader) -> None:
    from dstbc import InputError

    if reader._origin().info.sample_rate is None:
        raise InputError(
            f"The sample rate of {reader.name} is unknown, so it cannot be resampled. "
            "Give --sample-rate."
        )
