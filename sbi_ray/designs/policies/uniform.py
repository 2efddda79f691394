"""The ordinary randomised experiment."""

from dataclasses import replace

import numpy as np

from sbi_ray.core.arrays import Floats
from sbi_ray.designs.components import Context, Policy, Situation
from sbi_ray.designs.schedule import Schedule


class Uniform(Policy):
    name = "uniform"
    stepwise = False

    def arrange(self, schedule: Schedule, context: Context) -> Schedule:
        return replace(schedule, seen=np.zeros_like(schedule.seen))

    def shares(self, situation: Situation, context: Context) -> Floats:
        return np.full(situation.seen.counts.shape, 1 / len(context.arms))
