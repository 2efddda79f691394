"""An experiment beside its design: all that can be known without simulating."""

from dataclasses import dataclass
from functools import cached_property

from sbi_ray.designs import Design, Plan
from sbi_ray.designs.replay import replay
from sbi_ray.errors import InputError
from sbi_ray.experiment import Experiment, Floats
from sbi_ray.inference.arms import Arms


@dataclass(frozen=True, eq=False)
class Observed:
    experiment: Experiment
    plan: Plan
    arms: Arms

    @classmethod
    def of(cls, experiment: Experiment, design: Design, family: str) -> "Observed":
        plan = design.plan_for(experiment)
        arms = Arms.of(experiment, family, plan.context.lower_is_better)
        if design.policy.needs_binary(plan.context) and not arms.binary:
            raise InputError(
                f"{design.source}, for experiment {experiment.name!r}: the design needs outcomes "
                f"of 0 or 1, which the family {arms.family} does not give. Leave the family out."
            )
        return cls(experiment, plan, arms)

    @cached_property
    def probabilities(self) -> Floats | None:
        """The design's assignment probabilities in each period, if they can be recomputed."""
        return replay(self.plan.design, self.experiment)

    @property
    def fair_share(self) -> float:
        """An arm's units under equal shares: a sample size that no outcome has influenced."""
        return self.plan.context.horizon / len(self.experiment.arms)
