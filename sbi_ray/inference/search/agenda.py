"""What is asked of an experiment: its result rows, and the questions that must be simulated."""

from dataclasses import replace
from functools import cached_property
from typing import Any, TypeVar

from sbi_ray.core.experiment import Experiment
from sbi_ray.core.notices import Code, Notice
from sbi_ray.designs import Design
from sbi_ray.errors import InputError
from sbi_ray.inference.model.answer import IMMATURE, NO_OVERLAP, Answer, obstacle
from sbi_ray.inference.model.cluster_rules import refuse_unsound
from sbi_ray.inference.model.estimands import Difference, Estimand, Lift, Mean
from sbi_ray.inference.model.metrics.views import views_of
from sbi_ray.inference.model.observed import Observed
from sbi_ray.inference.model.observing import observe
from sbi_ray.inference.model.timetable import Timetable
from sbi_ray.inference.search.contest import Contest
from sbi_ray.inference.search.questions import (
    DuelQuestion,
    IntervalQuestion,
    LiftQuestion,
    Question,
    ReferenceQuestion,
    RowQuestion,
    WinnerQuestion,
)
from sbi_ray.inference.settings import Settings
from sbi_ray.inference.testing.adjusted import AdjustedEnvelope
from sbi_ray.inference.testing.courses import Course
from sbi_ray.inference.testing.drifting import DriftingCourse
from sbi_ray.inference.testing.effect_columns import effect_columns
from sbi_ray.inference.testing.methods import METHODS, Envelope, Method, Optimism
from sbi_ray.inference.testing.other_metrics import MetricEnvelope
from sbi_ray.validation import suggestion

Q = TypeVar("Q", bound=Question)
Labels = tuple[str, str, str | None, str]  # method, arm, reference, metric

# Speed: among many arms, this many neighbours get the same columns, and so share trajectories.
_NEIGHBOURS = 7
_NO_DENOMINATOR = Answer.none(
    "not_applicable",
    Notice.of(
        Code.NO_DENOMINATOR,
        "An arm's denominator rests on too few units, or could average zero. Collect more data.",
    ),
)
_UNWEIGHTED = Answer.refused(
    Code.NOT_APPLICABLE,
    "This metric cannot be weighted by the logged probabilities. Ask for a ratio's parts apart.",
)
_FILE_FOR_EACH_ARM = (
    " If each arm has a file of its own, read their folder as one experiment, with --name."
)


class Agenda:
    """`rows` pair a method with a target. `questions` are those that need simulation.

    The questions of the rows come first, and then those behind the columns of a decision.
    """

    def __init__(
        self, experiment: Experiment, design: Design, settings: Settings, direct: bool = False
    ) -> None:
        """With `direct` nothing is reweighted, which is slow but serves as a check."""
        self.direct, settings = direct, settings.for_arms(experiment.arms)
        refuse_unsound(experiment, design, settings)
        self.observed = observe(experiment, design, settings)
        self.experiment, self.design, self.settings = self.observed.experiment, design, settings
        self.views = views_of(self.observed, settings)
        self._refuse_stray_margins()
        self.targets = self._targets(settings.arm or experiment.arms)
        # Bonferroni, over all targets: asking only for the winner is still a choice among them.
        self.comparisons = len(self._targets(experiment.arms)) if settings.simultaneous else 1
        self.alpha = settings.alpha / self.comparisons
        self.rows = [
            (method, target)
            for metric, view in enumerate(self.views)
            for method in self._methods(view)
            for target in self.targets
            if target.metric == metric
        ]
        self._steady, self._drifting = Course(self.observed), DriftingCourse(self.observed)
        self.questions: list[Question] = []
        self.duels: list[DuelQuestion] = []
        self.winners: dict[int, WinnerQuestion] = {}  # by each arm that might lead
        for method, target in self.rows:
            if method in METHODS and not self.obstacle(method, target):
                self._ask(RowQuestion, self._method(method, target), self.alpha)
        if self.questions and settings.simulations and 2 / (settings.simulations + 1) > self.alpha:
            raise InputError(
                f"{settings.simulations} simulations can never reject at this confidence level. "
                f"Use at least {2 / self.alpha:.0f}, or leave the number out."
            )
        self._ask_for_references()
        # While an experiment runs, the confidence sequence decides.
        if not (settings.grid or self.observed.interim):
            self._ask_for_decision()

    @cached_property
    def timetables(self) -> list[Timetable]:
        """Each metric's. They differ only where the metrics' windows do."""
        logs = {view.experiment.horizon: view.experiment for view in self.views}
        made = {
            units: Timetable.of(log, self.design, self.settings.planned_end)
            for units, log in logs.items()
        }
        return [made[view.experiment.horizon] for view in self.views]

    def _position(self, arm: str) -> int:
        if arm not in self.experiment.arms:
            raise InputError(
                f"experiment {self.experiment.name!r} has no arm {arm!r}. "
                + suggestion(arm, self.experiment.arms)
                + _FILE_FOR_EACH_ARM * (len(self.experiment.arms) == 1)
            )
        return self.experiment.arms.index(arm)

    def _refuse_stray_margins(self) -> None:
        further = [view.experiment.reward.name for view in self.views[1:]]
        for name in sorted(self.settings.margin.keys() - further):
            raise InputError(
                f"experiment {self.experiment.name!r}: --margin names {name!r}, which is not one "
                "of its further metrics. Add it with --metric. "
                + (suggestion(name, further) if further else "")
            )

    def _targets(self, arms: tuple[str, ...]) -> list[Estimand]:
        chosen = sorted(map(self._position, arms))
        targets: list[Estimand] = [Mean(arm) for arm in chosen]
        if self.settings.reference is not None:
            reference = self._position(self.settings.reference)
            targets += [Difference(arm, reference) for arm in chosen if arm != reference]
        return [replace(one, metric=metric) for metric in range(len(self.views)) for one in targets]

    def _methods(self, view: Observed) -> list[str]:
        """The methods for one metric. `batched_ols` stands in where it cannot be resimulated."""
        asked = self.settings.method
        if not self.design.known and (Optimism.name in asked or self.settings.grid):
            raise InputError(
                "the method optimism and --grid resimulate the design, which is unknown. Leave "
                "them out, or give --design."
            )
        if view.derivation and (Optimism.name in asked or self.settings.grid):
            raise InputError(
                "the method optimism and --grid are for the reward alone. Leave them out, or "
                "leave out --metric and --covariate."
            )
        if view.resimulable and not (view.derivation and view.derivation.correlation is None):
            return list(asked)
        return list(dict.fromkeys("batched_ols" if name in METHODS else name for name in asked))

    def obstacle(self, method: str, target: Estimand) -> Answer | None:
        """Why the method can give no interval for the target, if it cannot."""
        view = self.views[target.metric]
        only_waits = view.experiment.units_beyond and not view.arms.totals.counts[target.arms].all()
        if only_waits or not view.experiment.is_mature:
            return Answer.none(IMMATURE)
        if view.derivation and set(target.arms) & set(view.derivation.lacking_denominator):
            return _NO_DENOMINATOR
        if found := obstacle(view.arms, target, self.experiment.arms):
            return found
        if view.weighs_units and view.experiment.reward.weighted is None:
            return _UNWEIGHTED
        if method == Envelope.name and self.drift_setting(target) == "adjust":
            return None if view.drift.separates(target) else NO_OVERLAP
        return None

    def drift_setting(self, target: Estimand) -> str:
        """The setting `drift`, or "adjust" for an arm that came late or left early."""
        open_arms = self.views[target.metric].experiment.open_arms
        always = open_arms is not None and not open_arms[:, target.arms].all()
        return "adjust" if always else self.settings.drift

    def _ask(self, kind: type[Q], method: Method, alpha: float, **more: Any) -> Q:
        question = kind(method, self.direct, len(self.questions), alpha, **more)
        self.questions.append(question)
        return question

    def _method(self, name: str, target: Estimand, trailing: int | None = None) -> Method:
        view = self.views[target.metric]
        if name == Optimism.name:
            return Optimism(view, target, self.settings, Course(view, redraws_split=True))
        if not self._adjusting(target):
            kind, view = (
                (MetricEnvelope, view.without_drift) if view.derivation else (Envelope, view)
            )
            return kind(view, target, self.settings, self._steady)
        columns = self._columns(target.arm if trailing is None else trailing, target)
        kind = MetricEnvelope if view.derivation else AdjustedEnvelope
        return kind(view, target, self.settings, self._drifting, columns)

    def _columns(self, arm: int, target: Estimand) -> tuple[int, ...]:
        """The arms that get an effect each in the trajectories of a question about `arm`."""
        first, reference = arm - arm % _NEIGHBOURS, self.settings.reference
        wanted = {*range(first, min(first + _NEIGHBOURS, len(self.experiment.arms))), *target.arms}
        wanted |= set() if reference is None else {self._position(reference)}
        return effect_columns(wanted, self.observed.arms.totals.counts)

    def _adjusting(self, target: Estimand) -> bool:
        """Whether to adjust for drift. Arms that never ran side by side cannot be."""
        fit = self.views[target.metric].drift
        return (
            self.drift_setting(target) != "none" and len(fit.starts) > 1 and fit.separates(target)
        )

    @cached_property
    def contest(self) -> Contest:
        view, names = self.views[0], self.experiment.arms
        mature = range(len(names) * view.experiment.is_mature)
        entrants = [arm for arm in mature if not obstacle(view.arms, Mean(arm), names)]
        plain = view.resimulable and all(
            self.drift_setting(Mean(arm)) == "none" for arm in entrants
        )
        return Contest(view.without_drift if plain else view, entrants, self.alpha)

    @property
    def _envelopes(self) -> list[IntervalQuestion]:
        """The questions so far that give `envelope`'s estimates."""
        estimating = (
            one for one in self.questions if isinstance(one, RowQuestion | ReferenceQuestion)
        )
        return [one for one in estimating if one.method.name == Envelope.name]

    def _ask_for_references(self) -> None:
        """A difference's estimate needs its reference's, even if that has no row."""
        targets = [one.method.target for one in self._envelopes if not self.settings.grid]
        for mean in dict.fromkeys(Mean(one.arms[-1], metric=one.metric) for one in targets):
            if mean not in targets and not self.obstacle(Envelope.name, mean):
                self._ask(ReferenceQuestion, self._method(Envelope.name, mean), self.alpha)

    def _ask_for_decision(self) -> None:
        """Add the questions for the lifts, the arms that could be best, and the leader's lead."""
        envelopes = [one.method for one in self._envelopes]
        for method in envelopes:
            target = method.target
            if isinstance(target, Difference) and (lift := Lift.of(target, method.arms)):
                self._ask(LiftQuestion, replace(method, target=lift), self.alpha)
        if not any(method.target.metric == 0 for method in envelopes):
            return
        contest, asked = self.contest, {target.arm for target in self.targets}
        might_lead = [
            method
            for method in envelopes
            if isinstance(target := method.target, Difference)
            and not (target.metric or target.arm in contest.far_behind)
        ]
        for arm, duel in contest.duels.items():
            wanted = arm in asked or (might_lead and arm in contest.far_behind)
            if wanted and not self.obstacle(Envelope.name, duel):
                method = self._method(Envelope.name, duel, arm)
                self.duels.append(self._ask(DuelQuestion, method, contest.level))
        duels = [duel for duel in self.duels if duel.trailing_arm in contest.far_behind]
        means = [
            one
            for one in self._envelopes
            if isinstance(one.method.target, Mean) and not one.method.target.metric
        ]
        for method in might_lead:
            awaited = [] if method.target.arm == contest.favourite else means
            self.winners[method.target.arm] = self._ask(
                WinnerQuestion, method, self.alpha, contest=contest, duels=duels, means=awaited
            )

    def labels(self, method: str, target: Estimand, kind: type[Question] = RowQuestion) -> Labels:
        """What names a question's rows among the p-values."""
        metric = self.views[target.metric].experiment.reward.name
        return (f"{method} {kind.tag}".rstrip(), *target.labels(self.experiment.arms), metric)

    @cached_property
    def labelled(self) -> dict[Labels, Question]:
        return {
            self.labels(question.method.name, question.method.target, type(question)): question
            for question in self.questions
        }

    def question(self, kind: type[Q], method: str, target: Estimand) -> Q | None:
        """The question of this kind about the target, or None if none is simulated."""
        question = self.labelled.get(self.labels(method, target, kind))
        return question if isinstance(question, kind) else None
