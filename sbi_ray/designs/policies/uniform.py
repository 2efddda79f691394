"""The ordinary randomised experiment."""

from dataclasses import replace

import numpy as np

from sbi_ray.core.arrays import Floats
from sbi_ray.designs.components import Context, Policy, Situation, normalised
from sbi_ray.designs.schedule import Schedule


class Uniform(Policy):
    name = "uniform"
    stepwise = False

    @property
    def adapts(self) -> bool:
        return False

    def arrange(self, schedule: Schedule, context: Context) -> Schedule:
        return replace(schedule, seen=np.zeros_like(schedule.seen))

    def _weights(self, context: Context) -> Floats:
        return np.ones((len(context.arms), 1))

    def shares(self, situation: Situation, context: Context) -> Floats:
        shares = normalised(self._weights(context) * situation.in_play)
        return np.full(situation.seen.counts.shape, shares)
