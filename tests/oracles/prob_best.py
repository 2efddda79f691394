"""P(best) from SciPy's distribution functions, on a grid of every arm's quantiles."""

from functools import cache

import numpy as np
from scipy import special

_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(32)


def _integrate(quantiles, cdf, arms):
    levels = special.ndtr(np.linspace(-5.5, 5.5, max(24, 3000 // arms)))[:, None]
    grid = np.unique(quantiles(levels))
    # Arms that are alike share their quantiles, so fill in between them.
    grid = np.interp(np.linspace(0, len(grid) - 1, max(len(grid), 3000)), range(len(grid)), grid)
    cdfs = cdf(grid[:, None])
    log_middles = np.log(np.maximum((cdfs[1:] + cdfs[:-1]) / 2, 1e-300))
    others = np.exp(log_middles.sum(axis=1, keepdims=True) - log_middles)
    return (np.diff(cdfs, axis=0) * others).sum(axis=0)


def beta(a, b):
    return _integrate(
        lambda u: special.betaincinv(a, b, u), lambda x: special.betainc(a, b, x), len(a)
    )


def beta_on_log_odds(a, b):
    """For parameters so small that much of the mass is within 1e-308 of 0, or 1e-16 of 1."""
    mode, width = np.log(a / b), np.sqrt(1 / a + 1 / b)
    steps = np.sinh(np.linspace(-6, 6, 1501))[:, None] / 8
    t = np.unique([mode + width * steps, mode + steps / np.minimum(a, b).clip(max=1)])[:, None]

    def tail(a, b, t):
        """The mass below the log-odds t < 0; far out, the first term of its series."""
        far = np.exp(a * np.minimum(t, -600) - np.log(a) - special.betaln(a, b))
        return np.where(t < -600, far, special.betainc(a, b, special.expit(t)))

    below, above = tail(a, b, t), tail(b, a, -t)
    cdfs = np.where(t < 0, below, 1 - above)
    # Each mass is taken from the nearer tail, which keeps tiny chances accurate.
    beyond = np.where(t < 0, special.betaincc(a, b, special.expit(t)), above)
    masses = np.where(
        (cdfs[1:] < 0.5) | (t[:-1] < -600), np.diff(cdfs, axis=0), -np.diff(beyond, axis=0)
    )
    log_middles = np.log(np.maximum((cdfs[1:] + cdfs[:-1]) / 2, 1e-300))
    return (masses * np.exp(log_middles.sum(axis=1, keepdims=True) - log_middles)).sum(axis=0)


def gaussian(means, sds):
    return _integrate(
        lambda u: means + sds * special.ndtri(u),
        lambda x: special.ndtr((x - means) / sds),
        len(sds),
    )


@cache
def remembered_beta(a, b):
    """For small whole parameters, where Gauss-Legendre quadrature is exact."""
    a, b, x = np.array(a), np.array(b), (_NODES[:, None] + 1) / 2
    cdfs = special.betainc(a, b, x)
    densities = x ** (a - 1) * (1 - x) ** (b - 1) / special.beta(a, b)
    return _WEIGHTS / 2 @ (densities / cdfs * cdfs.prod(axis=1, keepdims=True))
