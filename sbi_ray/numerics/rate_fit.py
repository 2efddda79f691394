"""Two success rates, fitted by maximum likelihood when one is a straight line in the other."""

import numpy as np

from sbi_ray.core.arrays import Floats
from sbi_ray.numerics.compilation import kernel


def likeliest_second_rates(
    rates: Floats, counts: Floats, differences: Floats, factors: Floats | float = 1.0
) -> Floats:
    """The second arm's rate, where the first arm's is `factors` times it plus `differences`."""
    lines, seconds = np.empty((2, len(differences))), np.empty(len(differences))
    lines[0], lines[1] = differences, factors
    _bisect((float(rates[0]), float(counts[0]), float(rates[1]), float(counts[1])), lines, seconds)
    return seconds


@kernel
def _bisect(observed: tuple[float, float, float, float], lines: Floats, seconds: Floats) -> None:
    """The closed form, a cubic's root, loses rare rates to rounding."""
    rate, n, other_rate, other_n = observed
    for index in range(len(seconds)):
        difference, factor = lines[0, index], max(lines[1, index], 1e-200)
        low, high = max(-difference / factor, 0.0), min((1 - difference) / factor, 1.0)
        for _ in range(64):
            second = (low + high) / 2
            first = factor * second + difference
            slope = factor * n * (rate - first) / max(first * (1 - first), 1e-200)
            slope += other_n * (other_rate - second) / max(second * (1 - second), 1e-200)
            low, high = (second, high) if slope > 0 else (low, second)
        seconds[index] = low
