"""Running a program on float32 arrays that already have a codeword in each lane."""

import numpy as np

from dstbc.common import bare_kernel, element_address, memory_access
from dstbc.decoders.engine.lanes import SINGLE_LANES, kind_in, load, store, work_space
from dstbc.decoders.engine.machine import ESTIMATE_LIMIT, LLR_LIMIT, execute, finite
from dstbc.decoders.engine.program import Program

_read, _write = memory_access(kind_in, element_address)


class SinglePrecision:
    """A soft `program` without sphere searches, and its memory."""

    def __init__(self, program: Program) -> None:
        self._program, self._memory = program, work_space(program.rows, single=True)
        self._memory[0] = 1
        self._fields = tuple(program)  # Numba is slow to take a named tuple from Python.

    def run(self, gains: np.ndarray, y: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The arrays of a `FrameDetection`, for gains (R or 1, ..., B) and y (R, ..., B).

        B is a multiple of SINGLE_LANES.
        """
        rounds, channels, program = len(y), y.shape[-1], self._program
        llrs = np.empty((rounds, len(program.llrs), channels), np.float32)
        estimates = np.empty((rounds, len(program.estimates), channels), np.float32)
        amplitudes = np.empty_like(estimates)
        _run(self._fields, self._memory, gains, y, llrs, estimates, amplitudes)
        return llrs, estimates, amplitudes


@bare_kernel
def _run(
    fields: tuple,
    memory: np.ndarray,
    gains: np.ndarray,
    y: np.ndarray,
    llrs: np.ndarray,
    estimates: np.ndarray,
    amplitudes: np.ndarray,
) -> None:
    program, channels = Program(*fields), y.shape[-1]
    gains_rows = gains.reshape(len(gains), -1, channels)
    y_rows = y.reshape(len(y), -1, channels)
    for start in range(0, channels, SINGLE_LANES):
        for r in range(len(y)):
            for row in range(gains_rows.shape[1] if r < len(gains) else 0):
                store(memory, 1 + row, _read(gains_rows, (r, row, start)))
            for row in range(y_rows.shape[1]):
                store(memory, 1 + gains_rows.shape[1] + row, _read(y_rows, (r, row, start)))
            skipped = 0 if r < len(gains) else program.preparation
            coming = gains_rows[r + 1 : r + 2], y_rows[r + 1 : r + 2]
            execute(program, memory, skipped, None, coming)
            for index, row in enumerate(program.llrs):
                _write(llrs, (r, index, start), finite(load(memory, row), LLR_LIMIT))
            for index, row in enumerate(program.estimates):
                _write(estimates, (r, index, start), finite(load(memory, row), ESTIMATE_LIMIT))
                _write(amplitudes, (r, index, start), load(memory, program.amplitudes[index]))
