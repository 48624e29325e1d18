"""How the taps of one link fade: Clarke's model, with a line of sight if it is Rician."""

import numpy as np

from dstbc.common import kernel

_RAYS = 16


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
        deviations = np.sqrt(powers / (2 * _RAYS * (rician_factor + 1)))[:, None, None]
        rays = rng.standard_normal((*shape, 2)).view(complex)[..., 0] * deviations
        angles = rng.random(shape) if doppler or rician_factor else None
        if angles is not None and rician_factor:
            direct = np.zeros((*shape[:2], 1), complex)
            amplitude = np.sqrt(powers.sum() * rician_factor / (rician_factor + 1))
            direct[0] = amplitude * np.exp(2j * np.pi * rng.random((antennas, 1)))
            rays = np.dstack([rays, direct])
            angles = np.dstack([angles, np.full(direct.shape, rng.random())])
        self._shape = shape[:2]
        self._still = None if doppler else rays.sum(axis=2)[None].astype(np.complex64)
        if angles is not None and doppler:
            self._rays = _by_ray(rays)
            self._turns = _by_ray(np.exp(1j * doppler * np.cos(2 * np.pi * angles)))

    def advance(self, steps: int) -> np.ndarray:
        """The gains at the next steps, complex64 (steps, taps, antennas); one row in still air."""
        if self._still is not None:
            return self._still
        return _sum_rays(self._rays, self._turns, steps).reshape(steps, *self._shape)


def _by_ray(values: np.ndarray) -> np.ndarray:
    """(taps, antennas, rays) as real and imaginary parts, (2, taps·antennas, rays)."""
    return np.array([values.real, values.imag]).reshape(2, -1, values.shape[2])


@kernel
def _sum_rays(rays: np.ndarray, turns: np.ndarray, steps: int) -> np.ndarray:
    """Each tap's sum at each step, turning the rays in place: a product in place of an exp."""
    _, taps, count = rays.shape
    gains = np.empty((steps, taps), np.complex64)
    real, imaginary = rays[0].ravel(), rays[1].ravel()
    cosines, sines = turns[0].ravel(), turns[1].ravel()
    for step in range(steps):
        for tap in range(taps):
            total_real = total_imaginary = 0.0
            for ray in range(count):
                total_real += rays[0, tap, ray]
                total_imaginary += rays[1, tap, ray]
            gains[step, tap] = complex(total_real, total_imaginary)
        for ray in range(len(real)):
            a, b = real[ray], imaginary[ray]
            real[ray] = a * cosines[ray] - b * sines[ray]
            imaginary[ray] = a * sines[ray] + b * cosines[ray]
    return gains
