"""A few points from which a smooth function's values at many follow."""

import math

import numpy as np

from sbi_ray.core.arrays import Floats

_TOLERANCE = 1e-8


def logistic_nodes(points: Floats) -> tuple[list[int], Floats]:
    """The positions of some points, and every point's Lagrange weights on those.

    They suffice for the logistic curve and its integral at any shift, which are smooth within π
    of the real line. Each node is the point that those before it serve worst (Leja's order).
    """
    nodes = [int(np.abs(points).argmax())]
    errors = np.abs(points - points[nodes[0]]) / math.pi
    # That bound is loose for a wide range, where the ellipse of Bernstein's theorem is the guide.
    most = 2 - math.log(_TOLERANCE / 10) / math.asinh(2 * math.pi / max(np.ptp(points), 1e-9))
    while errors.max() > _TOLERANCE and len(nodes) < most:
        nodes.append(int(errors.argmax()))
        errors = errors * np.abs(points - points[nodes[-1]]) / math.pi
    chosen, same = points[nodes], np.eye(len(nodes), dtype=bool)
    factors = (points[:, None, None] - chosen) / np.where(same, 1, chosen[:, None] - chosen)
    return nodes, np.where(same, 1, factors).prod(axis=2)
