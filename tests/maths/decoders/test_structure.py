"""The plans find the structure of a code, and the kernel's arithmetic is SIMD. Nothing is timed."""

import math
import re

import numba
import numpy as np
import pytest

from dstbc import layered_code
from dstbc.common import multiply_add, where_less
from dstbc.decoders.engine.lanes import LANES, load, store, work_space
from dstbc.decoders.methods import METHODS
from dstbc.decoders.planning import ChannelInput, plan


def steps(code, antennas=2, decoder="pic-sic"):
    program = plan(code, METHODS[decoder], code.groups, antennas, ChannelInput.HOPS, False)
    return len(program.steps)


@pytest.mark.parametrize(("relays", "group_size"), [(8, 1), (6, 2)])
def test_work_is_linear_in_the_layers(relays, group_size):
    few, more, most = (steps(layered_code("alamouti", relays, group_size, n)) for n in (8, 12, 16))
    assert most - more == pytest.approx(more - few, rel=0.05)


def test_a_users_code_gains_from_its_symmetry():
    alamouti = layered_code("alamouti", 4, 2, 3)
    # The same band and the same zeros, but blocks that are no longer orthogonal.
    scales = np.random.default_rng(0).uniform(0.5, 1.5, alamouti.relay_matrices.shape)
    skewed = alamouti.replace(relay_matrices=scales * alamouti.relay_matrices)
    assert steps(alamouti) < steps(skewed) / 2


def test_lane_arithmetic_is_numpys_in_vector_instructions():
    @numba.njit
    def formula(memory):
        a, b = load(memory, 0), load(memory, 1)
        store(memory, 2, multiply_add(math.floor(a), min(a, b), 2 / math.sqrt(abs(b))))
        store(memory, 3, where_less(a, b, max(a, 0.5) - 1, a * b))

    memory = work_space(4)
    a, b = memory[:2] = 3 * np.random.default_rng(0).normal(size=(2, LANES))
    formula(memory)
    assert np.allclose(memory[2], np.floor(a) * np.minimum(a, b) + 2 / np.sqrt(np.abs(b)))
    assert np.allclose(memory[3], np.where(a < b, np.maximum(a, 0.5) - 1, a * b))
    assert re.search(rf"fmul .*<{LANES} x double>", formula.inspect_llvm(formula.signatures[0]))
