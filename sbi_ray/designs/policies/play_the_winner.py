"""Wei and Durham's randomised play-the-winner urn."""

from typing import Annotated

from pydantic import Field

from sbi_ray.core.arrays import Floats
from sbi_ray.designs.components import Context, Policy, Situation, UnsuitableError, normalised


class PlayTheWinner(Policy):
    """A success adds balls for its own arm; a failure shares them among the other arms."""

    name = "play_the_winner"

    initial_balls: Annotated[float, Field(gt=0)] = 1.0
    added_balls: Annotated[float, Field(gt=0)] = 1.0

    def needs_binary(self, binary: bool) -> bool:
        return True

    def check(self, context: Context) -> None:
        context.refuse_staggered_arms(self.name)
        if not context.binary:
            raise UnsuitableError("play_the_winner needs outcomes of 0 or 1. Mend the log.")

    def shares(self, situation: Situation, context: Context) -> Floats:
        counts, successes, _ = situation.seen
        failures = counts - successes
        from_others = (failures.sum(axis=0) - failures) / max(len(counts) - 1, 1)
        return normalised(self.initial_balls + self.added_balls * (successes + from_others))
