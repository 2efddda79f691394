"""The nominal time of replaying a design, by which the check and the search budget their work.

It comes from a formula and not from a clock, so that every machine gives the same warning.
"""

from sbi_ray.core.experiment import Experiment
from sbi_ray.designs import Design
from sbi_ray.designs.replay import steps_replayed

# Speed: rough seconds for a replay, for each arm in each period, and for each period of a design
# that must be replayed step by step. They decide how many replays and candidates are afforded.
_A_CALL, _A_CELL, _A_REMEMBERED_STEP = 8e-4, 2.5e-7, 2.5e-4


def replay_seconds(design: Design, experiment: Experiment) -> float:
    """Roughly how long it takes to replay the design on the log, and to score it."""
    steps = steps_replayed(design, experiment)
    return _A_CALL + experiment.counts.size * _A_CELL + steps * _A_REMEMBERED_STEP
