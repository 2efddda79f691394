"""A plan in words, and its numbers rounded to their errors."""

import math
from collections.abc import Iterator, Sequence
from typing import NamedTuple

from sbi_ray.planner.candidates import lower_is_better, share_openings
from sbi_ray.planner.prospect import Prospect
from sbi_ray.planner.study import Finding, Study
from sbi_ray.report.rounding import percent

_NOTABLE_SHARE, _OFTEN_WARNED = 0.01, 0.1
_MOST_MEANS_SHOWN = 12


class Account(NamedTuple):
    """All that is said of a plan, in a terminal or on a page."""

    headline: str
    details: list[str]
    supposed: str
    cells: list[dict[str, str]]
    meanings: dict[str, str]  # by column
    warnings: list[str]
    power_name: str


def account_of(study: Study, findings: Sequence[Finding]) -> Account:
    rows = [finding.row for finding in findings]
    power_name = "power" if study.goal.sign else "false alarms"
    return Account(
        _headline(study, rows[0]),
        [
            *(_trades(study, rows) if study.power is None else _needs(study, findings)),
            *map(_expected_length, rows if study.nightly else ()),
        ],
        _supposed(study),
        [_cells(row, power_name) for row in rows],
        _meanings(study, rows, power_name),
        [*study.supposition.warnings, *_cautions(study), *_row_warnings(rows)],
        power_name,
    )


def _count(number: int, thing: str) -> str:
    return f"{number:,} {thing}{('es' if thing == 'batch' else 's') * (number != 1)}"


def _length(row: Prospect) -> str:
    return _count(row.batches, "batch") if row.batches else _count(row.planned_units, "unit")


def _headline(study: Study, row: Prospect) -> str:
    if not study.goal.sign:
        return (
            f"{row.arm} and {row.reference} have the same mean, so the power is a rate of false "
            f"alarms. It should not be much above {study.settings.alpha:g}."
        )
    difference = f"{row.arm} vs {row.reference}, a difference of {row.difference:+.3g}"
    if study.power is not None:
        return f"What a power of {study.power:g} takes, for {difference}."
    return f"The power of {_length(row)}, for {difference}."


def _trades(study: Study, rows: Sequence[Prospect]) -> Iterator[str]:
    even = next(row for row, one in zip(rows, study.candidates, strict=True) if one.is_even)
    for row in rows if study.goal.sign and even.regret else ():
        if row is not even:
            change = row.regret / even.regret - 1
            yield (
                f"{row.design}: {abs(change):.0%} {'more' if change > 0 else 'less'} regret than "
                f"{even.design}, and a power of {row.power:.2f} against {even.power:.2f}."
            )


def _needs(study: Study, findings: Sequence[Finding]) -> Iterator[str]:
    for row, error in findings:
        if row.reached:
            give_or_take = f" (± {math.ceil(error):,})" if error else ""
            yield f"{row.design} needs {_length(row)}{give_or_take}."
        else:
            option = "--batches" if row.batches else "--units"
            yield (
                f"{row.design}: no length in reach will do. After {_length(row)} its power is "
                f"{row.power:.2f}. The search goes further if {option} does."
            )


def _expected_length(row: Prospect) -> str:
    expected = f"{row.expected_batches:.1f}" if row.batches else f"{row.units:,.0f}"
    return (
        f"With a look every night, {row.design} takes {expected} of its {_length(row)} on average."
    )


def _supposed(study: Study) -> str:
    supposition, setup = study.supposition, study.as_given[0].setup
    given = supposition.given
    pairs = list(zip(given.arms, given.truth.means[0].tolist(), strict=True))
    means = ", ".join(f"{arm} {mean:.6g}" for arm, mean in pairs[:_MOST_MEANS_SHOWN])
    means += ", ..." * (len(pairs) > _MOST_MEANS_SHOWN)
    source = "Means from the log" if supposition.log else "Supposed means"
    drift = f", drifting as {supposition.shape or 'given'}" if setup.truth.drift else ""
    low, high = given.sizes.min(), given.sizes.max()
    traffic = f"Batches have {low:,}{f' to {high:,}' * int(low < high)} units."
    return (
        f"{source}: {means}{drift}.{' Lower is better.' * lower_is_better(study.candidates)} "
        f"{'Designs update after each unit.' if given.per_unit else traffic} "
        f"Each design ran {_count(study.experiments, 'made-up experiment')}; ± is a standard error."
    )


def _with_error(value: float, error: float | None, least_decimals: int = 0) -> str:
    if math.isinf(value):
        return "unbounded"
    if not error or error < 1e-9 * abs(value):
        return f"{value:,.0f}" if 100 <= value < 1e15 else f"{value:.3g}"
    if not 1e-9 < error < 1e12:
        return f"{value:.3g} ± {error:.1g}"
    decimals = max(least_decimals, -math.floor(math.log10(error / 0.95)))
    return f"{value:,.{decimals}f} ± {error:,.{decimals}f}"


def _cells(row: Prospect, power_name: str) -> dict[str, str]:
    return {
        "design": row.design,
        "batches": "" if row.reached is None or not row.batches else f"{row.batches:,}",
        power_name: _with_error(row.power, row.power_error, 2),
        "picks best": _with_error(row.picks_best, row.picks_best_error, 2),
        "regret": _with_error(row.regret, row.regret_error),
        "width": _with_error(row.width, row.width_error),
        "units": _with_error(row.units, row.units_error),
    }


def _meanings(study: Study, rows: Sequence[Prospect], power_name: str) -> dict[str, str]:
    settings, goal = study.settings, study.goal
    level = percent(settings.confidence_level) + " simultaneous" * settings.simultaneous
    lost = "successes lost" if study.supposition.given.binary else "total outcome lost"
    if lower_is_better(study.candidates):
        lost = "extra events" if study.supposition.given.binary else "extra total outcome"
    regret = f"the {lost} in one experiment, against always using the best arm"
    if any(row.units < row.planned_units for row in rows):
        regret += "; after an early stop, the other planned units get the leader"
    return {
        power_name: f"how often the {level} interval excludes zero"
        + " at the end, or the confidence sequence before it" * study.nightly
        + ", on the right side" * bool(goal.sign),
        "picks best": "how often the leader at the end is "
        + ("the best arm" if len(goal.best_arms) == 1 else "one of the tied best arms"),
        "regret": regret,
        "width": "the median width of the difference's interval",
        "units": "how many the experiment uses, on average",
    }


def _cautions(study: Study) -> Iterator[str]:
    supposition, goal, given = study.supposition, study.goal, study.supposition.given
    arm, reference = goal.target.labels(given.arms)
    if goal.best_arms == (goal.target.reference,):
        yield (
            f"The reference {reference!r} is the best arm, so the power is that of showing that "
            f"the runner-up, {arm!r}, is worse."
        )
    elif goal.sign and len(goal.best_arms) > 1:
        yield f"{len(goal.best_arms)} arms tie for best. The power is that of {arm!r} alone."
    if supposition.log:
        yield (
            "The log's means are taken as the truth, but its leader's lead is likely to be partly "
            "luck. Also try --means with the smallest difference that would matter."
        )
    if study.settings.drift == "none" and study.as_given[0].setup.truth.drift:
        yield "With --drift none, drift can bias a bandit's intervals, and so flatter its power."
    sizes = given.sizes.tolist()
    traffic = ((), sum(sizes)) if given.per_unit else (tuple(sizes), None)
    for one in study.candidates:
        if one.planned and (one.planned != traffic or study.power):
            yield f"{one.name}: its planned schedule gives way to the plan's. Change it to match."
    if not share_openings(study.candidates):
        yield "Arms are not open at the same times under all designs, which moves their regrets."


def _row_warnings(rows: Sequence[Prospect]) -> Iterator[str]:
    for row in rows:
        if row.no_interval >= _NOTABLE_SHARE:
            yield (
                f"{row.design}: {row.no_interval:.0%} of experiments get no interval, as when an "
                "arm has too few units. They count as showing nothing. Add a floor or a burn-in."
            )
        if row.warned >= _OFTEN_WARNED:
            yield (
                f"{row.design}: {row.warned:.0%} of experiments get a warning of too few outcomes, "
                "or too skewed ones. Add a floor, a burn-in or more traffic."
            )
        if row.wrong_sign >= _NOTABLE_SHARE:
            yield f"{row.design}: {row.wrong_sign:.0%} of experiments show the wrong sign."
