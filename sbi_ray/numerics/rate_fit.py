"""Two success rates, fitted by maximum likelihood under a given difference."""

import numpy as np

from sbi_ray.core.arrays import Floats
from sbi_ray.numerics.compilation import kernel


def likeliest_second_rates(rates: Floats, counts: Floats, differences: Floats) -> Floats:
    """The second arm's rate, for each amount by which the first arm's exceeds it."""
    seconds = np.empty(len(differences))
    observed = (float(rates[0]), float(counts[0]), float(rates[1]), float(counts[1]))
    _bisect(observed, np.array(differences, np.float64), seconds)
    return seconds


@kernel
def _bisect(
    observed: tuple[float, float, float, float], differences: Floats, seconds: Floats
) -> None:
    """The closed form, a cubic's root, loses rare rates to rounding."""
    rate, n, other_rate, other_n = observed
    for index in range(len(differences)):
        difference = differences[index]
        low, high = max(-difference, 0.0), min(1 - difference, 1.0)
        for _ in range(64):
            second = (low + high) / 2
            first = second + difference
            slope = n * (rate - first) / max(first * (1 - first), 1e-200)
            slope += other_n * (other_rate - second) / max(second * (1 - second), 1e-200)
            low, high = (second, high) if slope > 0 else (low, second)
        seconds[index] = low
