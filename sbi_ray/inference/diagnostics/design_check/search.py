"""The search for the smallest changes to a declared design under which the log fits.

It is a beam search: each round tries every single change to the best designs so far. A design's
merit is its log-likelihood less the prices of its changes, so that few changes and round values win
where the log cannot tell. The best are then put through the full check. All seconds are nominal
ones, from `cost`.
"""

from collections.abc import Iterator, Mapping
from dataclasses import replace
from itertools import chain
from typing import Any, NamedTuple

from sbi_ray.core.arrays import Floats
from sbi_ray.core.experiment import Experiment
from sbi_ray.designs import Design, load_design
from sbi_ray.designs.modifiers.logistics import Planned
from sbi_ray.designs.replay import replay
from sbi_ray.errors import InputError
from sbi_ray.inference.diagnostics.design_check import imperfect
from sbi_ray.inference.diagnostics.design_check.cost import replay_seconds
from sbi_ray.inference.diagnostics.design_check.measured import measured_changes
from sbi_ray.inference.diagnostics.design_check.misfit import misfit_of
from sbi_ray.inference.diagnostics.design_check.neighbours import (
    Change,
    policy_changes,
    setting_changes,
)
from sbi_ray.inference.diagnostics.design_check.scoring import Score, Scorer
from sbi_ray.inference.model.observed import Observed

# Speed: for each round, how many designs it starts from, and its seconds. With the seconds for
# checking the best, they keep a search to about five.
_ROUNDS = ((1, 1.6), (3, 1.2), (1, 0.6), (1, 0.3))
_VERIFYING_SECONDS = 1.5
# Speed: a check is charged its imperfect replays and this many more, for the rest of its work.
_REPLAYS_A_CHECK = 3
# Warning: the most designs that are checked, and that are suggested.
_MOST_VERIFIED, _MOST_SUGGESTIONS = 6, 3
# Warning: how far behind the best merit a suggestion may be. It is then a twentieth as likely.
_AS_GOOD = 3.0
# Speed: the fewest periods on which a long log's candidates are first ranked.
_FEWEST_PERIODS = 4

Settings = Mapping[str, Any]
Trial = tuple[tuple[Change, ...], Design]  # a design not yet scored, and the changes that make it


class Candidate(NamedTuple):
    """A design that has been scored, and the changes that make it from the declared one."""

    changes: tuple[Change, ...]  # in the order in which they apply, and one of each family
    design: Design
    score: Score

    @property
    def merit(self) -> float:
        return self.score.log_likelihood - self.price

    @property
    def price(self) -> float:
        return _price(self.changes)

    @property
    def kind(self) -> frozenset[str]:
        """The settings that are changed, whatever their values; a policy is its own kind."""
        changed = {name for change in self.changes for name in change.settings}
        return frozenset({*changed, self.design.policy.name})


def suggestions(observed: Observed) -> list[Settings]:
    """Changes under which the log fits, the likeliest first. None removes a setting."""
    return _Search(observed).run()


class _Search:
    def __init__(self, observed: Observed) -> None:
        assert observed.probabilities is not None
        self.experiment, self.declared = observed.experiment, observed.plan.design
        self.interim, self.whole = observed.interim, Scorer(observed.experiment)
        self.start = Candidate((), self.declared, self.whole(self.declared, observed.probabilities))
        self.tried = {_key(self.declared)}

    def run(self) -> list[Settings]:
        candidates, extended = [self.start], set[str]()
        for width, seconds in _ROUNDS:
            best = _best_of_each_kind(candidates)[:width]
            leaders = [leader for leader in best if _key(leader.design) not in extended]
            for leader in leaders:
                extended.add(_key(leader.design))
                candidates += self._neighbours(leader, seconds / len(leaders))
        return list(self._verified([candidate for candidate in candidates if candidate.changes]))

    def _design(self, changes: tuple[Change, ...]) -> Design | None:
        """The declared design with these changes; None if they do not make a valid design."""
        settings = self.declared.to_mapping()
        for change in changes:
            settings |= change.settings
        try:
            design = load_design(settings)
        except InputError:
            return None
        if design.policy.name == self.declared.policy.name in ("custom", "phases"):
            return replace(design, policy=self.declared.policy)  # which knows its code's folder
        return design

    def _neighbours(self, leader: Candidate, seconds: float) -> Iterator[Candidate]:
        """The untried designs one change from `leader`, scored, as far as `seconds` allow."""
        experiment, base, trials = self.experiment, leader.design, dict[str, Trial]()
        if replay_seconds(base, experiment) > seconds:
            return
        if (shares := _replayed(base, experiment)) is None:
            return
        of_rules = [*setting_changes(base, experiment), *policy_changes(base, experiment)]
        of_rules.sort(key=lambda change: change.price)
        for change in (*measured_changes(base, experiment, shares), *of_rules):
            changes = _with(leader.changes, change)
            design = self._design(changes)
            if not design or _key(design) in self.tried:
                continue
            if replay_seconds(design, experiment) <= seconds / 2:
                # It keeps its first place in the queue, at the lowest price that it comes with.
                rival = trials.get(_key(design))
                if rival is None or _price(changes) < _price(rival[0]):
                    trials[_key(design)] = changes, design
        chosen = list(trials.values())
        if (cost := sum(replay_seconds(design, experiment) for _, design in chosen)) > seconds:
            chosen = self._screened(chosen, seconds / 2 / cost, seconds / 2)
            seconds /= 2
        for candidate in _scored(chosen, self.whole, seconds):
            self.tried.add(_key(candidate.design))
            yield candidate

    def _screened(self, trials: list[Trial], part: float, seconds: float) -> list[Trial]:
        """The trials in order of promise, as judged on the first `part` of a long log."""
        periods = max(_FEWEST_PERIODS, int(part * len(self.experiment.counts)))
        scorer = Scorer(self.experiment.first(periods))
        scored = _scored(trials, scorer, 2 * seconds, whole=self.experiment)
        ranked = sorted(scored, key=lambda candidate: -candidate.merit)
        # The beginning may not show the fault: so the best of each kind take every other turn,
        # and arms that enter or leave need not qualify.
        turns = chain.from_iterable(zip(ranked, _best_of_each_kind(ranked), strict=False))
        ordered = [trial for trial in trials if trial[0][-1].family in ("entry", "exit")]
        ordered += [(candidate.changes, candidate.design) for candidate in (*turns, *ranked)]
        return list({_key(design): (changes, design) for changes, design in ordered}.values())

    def _verified(self, candidates: list[Candidate]) -> Iterator[Settings]:
        """The settings of the best candidates that pass the check.

        Only those about as good as the very best are offered, as the check alone is too lenient.
        """
        ranked = sorted(candidates, key=lambda candidate: -candidate.merit)[:_MOST_VERIFIED]
        seconds, offered = _VERIFYING_SECONDS, list[Candidate]()
        for candidate in ranked:
            if candidate.merit < ranked[0].merit - _AS_GOOD or candidate.merit <= self.start.merit:
                return
            if any(_adds_to(candidate, other) for other in offered):
                continue
            if seconds < 0 or len(offered) == _MOST_SUGGESTIONS:
                return
            design = candidate.design
            if candidate.score.rounded:
                rounding = Change("rounding", {"assignment": "rounded"}, 0.0)
                design = self._design((*candidate.changes, rounding)) or design
            replays = _REPLAYS_A_CHECK + imperfect.replay_count(design, self.experiment)
            seconds -= replays * imperfect.seconds_of_one(design, self.experiment)
            if self._fits(design):
                offered.append(candidate)
                yield _differences(self.declared, design)

    def _fits(self, design: Design) -> bool:
        """Whether the log would pass the check if the user declared this design."""
        try:
            shares = Observed.of(self.experiment, design, "auto", self.interim).probabilities
            return shares is not None and not misfit_of(self.experiment, design, shares)
        except InputError:
            return False


def _scored(
    trials: list[Trial], scorer: Scorer, seconds: float, whole: Experiment | None = None
) -> Iterator[Candidate]:
    """The trials scored in order, skipping those that the remaining `seconds` cannot pay for.

    `whole` is the full log, if the scorer has only its beginning.
    """
    for changes, design in trials:
        replayed = _with_horizon(design, whole) if whole else design
        if (cost := replay_seconds(replayed, scorer.experiment)) <= seconds:
            seconds -= cost
            if (shares := _replayed(replayed, scorer.experiment)) is not None:
                yield Candidate(changes, design, scorer(design, shares))


def _with_horizon(design: Design, whole: Experiment) -> Design:
    """The design told the full log's length, if it needs that to be replayed on a part."""
    if design.is_planned or whole.maturity or not design.policy.uses_horizon:
        return design
    if whole.per_unit:
        plan = Planned(planned_units=whole.horizon)
    else:
        plan = Planned(planned_batches=tuple(whole.period_sizes.tolist()))
    return replace(design, modifiers=(*design.modifiers, plan))


def _replayed(design: Design, experiment: Experiment) -> Floats | None:
    try:
        return replay(design, experiment)
    except InputError:
        return None


def _key(design: Design) -> str:
    return repr(sorted(design.to_mapping().items()))


def _price(changes: tuple[Change, ...]) -> float:
    return sum(change.price for change in changes)


def _with(changes: tuple[Change, ...], change: Change) -> tuple[Change, ...]:
    """The changes with `change` last, in place of any other of its family."""
    return (*(earlier for earlier in changes if earlier.family != change.family), change)


def _best_of_each_kind(candidates: list[Candidate]) -> list[Candidate]:
    """The candidate of most merit for each set of changed settings, the best first."""
    best: dict[frozenset[str], Candidate] = {}
    for candidate in sorted(candidates, key=lambda candidate: -candidate.merit):
        best.setdefault(candidate.kind, candidate)
    return list(best.values())


def _adds_to(candidate: Candidate, other: Candidate) -> bool:
    """Whether `candidate` is only `other` with more settings, or with a less round value."""
    return candidate.kind >= other.kind and candidate.price > other.price


def _differences(declared: Design, suggested: Design) -> Settings:
    """The settings that turn the declared design into the suggested one. None removes one."""
    before, after = declared.to_mapping(), suggested.to_mapping()
    if suggested.policy.name != declared.policy.name:  # a preset comes and goes with its policy
        before = _without(before, declared.policy.preset) | dict(suggested.policy.preset)
    changed = {name: value for name, value in after.items() if before.get(name) != value}
    return changed | {name: None for name in before if name not in after}


def _without(settings: Settings, preset: Settings) -> dict[str, Any]:
    return {name: value for name, value in settings.items() if preset.get(name) != value}
