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
