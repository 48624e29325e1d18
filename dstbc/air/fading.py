"""How the taps of one link fade: Clarke's model, with a line of sight if it is Rician."""

import numpy as np

from dstbc.common import VectorType, element_address, kernel, lane_sum, memory_access

_RAYS = 16
_load, _store = memory_access(lambda array: VectorType(array.dtype, _RAYS), element_address)


class Fading:
    """Each tap at each antenna is a sum of rays, g(t) = Σ a·exp(i·doppler·cos(θ)·t).

    Every amplitude a is complex Gaussian, so a tap is Rayleigh at any instant. Every angle θ is
    uniform, so its autocorrelation is J0(doppler·t). A line of sight is one more ray on the first
    tap, with K times the power of all the others, a phase for each antenna and one angle.

    Args:
        powers: each tap's mean power, (taps,).
        doppler: the largest shift, in radians a step of time.
        rician_factor: K.
    """

    def __init__(
        self,
        rng: np.random.Generator,
        powers: np.ndarray,
        antennas: int,
        doppler: float,
        rician_factor: float = 0.0,
    ) -> None:
        shape = len(powers), antennas, _RAYS
        rays = rng.standard_normal((*shape, 2)).view(complex)[..., 0]
        angles = rng.random(shape)
        if rician_factor:
            direct = np.zeros(shape, complex)  # A whole vector of rays, of which one is lit.
            amplitude = np.sqrt(2 * _RAYS * rician_factor * powers.sum() / powers[0])
            direct[0, :, 0] = amplitude * np.exp(2j * np.pi * rng.random(antennas))
            rays, angles = (
                np.dstack([rays, direct]),
                np.dstack([angles, np.full(shape, rng.random())]),
            )
        self._rays = _start_rays(rays, powers / (2 * _RAYS * (rician_factor + 1)), angles, doppler)
        self._still = None if doppler else _sum_rays(self._rays, 1)

    def advance(self, steps: int) -> np.ndarray:
        """The gains at the next steps, complex64 (steps, taps, antennas); one row in still air."""
        return _sum_rays(self._rays, steps) if self._still is None else self._still


@kernel
def _start_rays(
    rays: np.ndarray, variances: np.ndarray, angles: np.ndarray, doppler: float
) -> np.ndarray:
    """The parts of each ray's value and of its turn in a step, (taps, antennas, 4, rays)."""
    taps, antennas, count = rays.shape
    state = np.empty((taps, antennas, 4, count))
    for tap, antenna, ray in np.ndindex(rays.shape):
        value = rays[tap, antenna, ray] * np.sqrt(variances[tap])
        turn = doppler * np.cos(2 * np.pi * angles[tap, antenna, ray]) if doppler else 0.0
        for part, number in enumerate((value.real, value.imag, np.cos(turn), np.sin(turn))):
            state[tap, antenna, part, ray] = number
    return state


@kernel
def _sum_rays(state: np.ndarray, steps: int) -> np.ndarray:
    """Each tap's sum at each step, turning the rays in place: a product in place of an exp."""
    gains = np.zeros((steps, *state.shape[:2]), np.complex64)
    for tap, antenna in np.ndindex(state.shape[:2]):
        rays = state[tap, antenna]
        for at in range(0, rays.shape[1], _RAYS):
            real, imaginary = _load(rays, (0, at)), _load(rays, (1, at))
            cosine, sine = _load(rays, (2, at)), _load(rays, (3, at))
            for step in range(steps):
                gains[step, tap, antenna] += complex(lane_sum(real), lane_sum(imaginary))
                real, imaginary = real * cosine - imaginary * sine, real * sine + imaginary * cosine
            _store(rays, (0, at), real)
            _store(rays, (1, at), imaginary)
    return gains
