"""Cells in which the arms do not move alike, so that the effect itself differs from day to day."""

from collections.abc import Iterator
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from sbi_ray.calibration.setups import stated_setup
from sbi_ray.core.arrays import Floats
from sbi_ray.core.experiment import Experiment, PeriodLabel
from sbi_ray.designs import load_design
from sbi_ray.simulation.made_up import Setup
from sbi_ray.simulation.scenario import Drift

DAYS, RATE = np.arange(14), 0.05
_THOMPSON = {"policy": "thompson"}


def _ramp(*steps: tuple[int, int]) -> dict[str, Any]:
    """Arm 1 has each per cent for so many days, and then half of the traffic."""
    phases = [
        {"batches": days, "policy": "fixed", "weights": {"arm 1": share, "arm 2": 100 - share}}
        for days, share in steps
    ]
    return {"phases": [*phases, {"policy": "uniform"}]}


DESIGNS: dict[str, dict[str, Any]] = {
    "Thompson, mix 0.1": _THOMPSON | {"uniform_mix": 0.1},
    "Thompson, mix 0.03": _THOMPSON | {"uniform_mix": 0.03},
    "Thompson": _THOMPSON,
    "GrowthBook": {"policy": "growthbook"},
    "ε-greedy": {"policy": "greedy", "uniform_mix": 0.2},
    "explore-then-commit": {"policy": "explore_then_commit", "explore_batches": 3},
    "uniform": {"policy": "uniform"},
    "ramp 1%, 50%": _ramp((7, 1)),
    "ramp 1%, 5%, 20%, 50%": _ramp((3, 1), (3, 5), (3, 20)),
}


def _moved(rates: Floats, movement: str, size: float, rng: np.random.Generator) -> Floats:
    """The arms' rates on each day."""
    days, first_arm = DAYS[:, None], np.arange(len(rates)) == 0
    # Some of the traffic comes from a context that doubles all rates, and lifts arm 1's by a fifth.
    in_context = 1 + 0.4 * first_arm
    factors = {
        "noise": size * rng.standard_normal((len(DAYS), len(rates))),
        "novelty": size * np.exp(-4 * days / len(DAYS)) * first_arm,
        "scaled fall": -size * (days >= 7),
        "shifted fall": -size * (days >= 7) * RATE / rates,
        "growing context": size * days / DAYS[-1] * in_context,
        "weekend context": size * (days % 7 < 2) * in_context,
    }
    return np.asarray(rates * (1 + factors[movement]))


class MovingCell(NamedTuple):
    design: str
    units_a_day: int
    lead: float  # of arm 2 over the others, as a share of their rate
    movement: str
    size: float
    batches_a_day: int = 1

    def setup(self, rng: np.random.Generator) -> Setup:
        arms = 2 if self.design.startswith("ramp") else 3
        rates = RATE * np.array([1, 1 + self.lead, 1])[:arms]
        batches = [self.units_a_day // self.batches_a_day] * (self.batches_a_day * len(DAYS))
        setup = stated_setup(load_design(DESIGNS[self.design]), rates.tolist(), batches=batches)
        means = _moved(rates, self.movement, self.size, rng)
        return setup.under(Drift(DAYS * sum(batches) // len(DAYS), means[:, None]))

    def experiments(self, seed: int, numbers: range) -> Iterator[tuple[Setup, Experiment]]:
        """Each has daily noise of its own, and so a truth of its own."""
        for number in numbers:
            setup = self.setup(np.random.default_rng([seed, number]))
            experiment = next(setup.experiments("moving", seed, number))
            labels = tuple(
                PeriodLabel(batch, str(batch)) for batch in range(len(experiment.counts))
            )
            yield setup, replace(experiment, period_labels=labels)


_MIX, _THIN = "Thompson, mix 0.1", "Thompson, mix 0.03"
CELLS = [
    MovingCell(_MIX, 5000, 0.0, "noise", 0.1),
    MovingCell(_THIN, 5000, 0.2, "noise", 0.05),
    MovingCell(_MIX, 50_000, 0.0, "noise", 0.05),
    MovingCell(_THIN, 50_000, 0.1, "noise", 0.03),
    MovingCell(_MIX, 500_000, 0.0, "noise", 0.03),
    MovingCell(_MIX, 500_000, 0.1, "noise", 0.03),
    MovingCell(_THIN, 500_000, 0.0, "noise", 0.03),
    MovingCell(_THIN, 500_000, 0.1, "noise", 0.01),
    MovingCell(_MIX, 500_000, 0.0, "noise", 0.03, batches_a_day=4),
    MovingCell("GrowthBook", 500_000, 0.05, "noise", 0.03),
    MovingCell("ε-greedy", 500_000, 0.0, "noise", 0.03),
    MovingCell("uniform", 500_000, 0.0, "noise", 0.03),
    MovingCell("Thompson", 500_000, 0.0, "noise", 0.03),
    MovingCell("explore-then-commit", 500_000, 0.0, "noise", 0.03),
    MovingCell("ramp 1%, 50%", 100_000, 0.2, "scaled fall", 0.5),
    MovingCell("ramp 1%, 50%", 100_000, 0.2, "shifted fall", 0.5),
    MovingCell("ramp 1%, 50%", 500_000, 0.0, "noise", 0.03),
    MovingCell("ramp 1%, 5%, 20%, 50%", 5000, 0.2, "scaled fall", 0.5),
    MovingCell("ramp 1%, 5%, 20%, 50%", 500_000, 0.1, "growing context", 0.5),
    MovingCell(_MIX, 50_000, 0.1, "growing context", 0.5),
    MovingCell(_MIX, 500_000, 0.1, "growing context", 0.5),
    MovingCell(_MIX, 50_000, 0.1, "weekend context", 0.5),
    MovingCell(_MIX, 5000, 0.0, "novelty", 0.15),
    MovingCell(_MIX, 50_000, 0.0, "novelty", 0.15),
    MovingCell(_MIX, 50_000, 0.1, "novelty", 0.15),
    MovingCell(_MIX, 500_000, 0.1, "novelty", 0.15),
    # The worst that we have found: the arm is starved as its novelty fades, so the log hides that.
    MovingCell(_MIX, 50_000, 0.15, "novelty", 0.15),
]
