"""Comparing designs before the experiment."""

from collections.abc import Sequence
from functools import partial
from typing import TYPE_CHECKING, Unpack

from sbi_ray.api.choices import FamilyName, Reading, options_among, refuse_unknown
from sbi_ray.api.isolation import in_own_process
from sbi_ray.api.rows import Rows, as_frame
from sbi_ray.api.work.planning import findings_of
from sbi_ray.calibration.stating import batch_sizes, numbers, profile_text
from sbi_ray.fleet.execution.mapping import Compute
from sbi_ray.inference.settings import DriftSetting
from sbi_ray.local import whole_workers
from sbi_ray.planner.asking import study_of
from sbi_ray.planner.candidates import DesignSources
from sbi_ray.planner.prospect import Prospect
from sbi_ray.planner.study import Finding, Study
from sbi_ray.report.escaping import encodable
from sbi_ray.report.plan_wording import account_of
from sbi_ray.report.plans import plan_page, plan_text
from sbi_ray.request import LogInput
from sbi_ray.validation import whole_number
from sbi_ray.waiting.audience import python_caller

if TYPE_CHECKING:
    import pandas as pd


class PlanResult(Rows[Prospect]):
    """What `plan` found: a row for each design. It prints as the command's table."""

    def __init__(self, study: Study, findings: Sequence[Finding]) -> None:
        super().__init__(finding.row for finding in findings)
        self._study, self._account = study, account_of(study, findings)

    def __repr__(self) -> str:
        return encodable(plan_text(self._account))

    @property
    def warnings(self) -> tuple[str, ...]:
        """What a reader should know before relying on the rows."""
        return tuple(self._account.warnings)

    def to_pandas(self) -> "pd.DataFrame":
        """A row for each design, with a missing value where a number does not exist."""
        return as_frame(Prospect, map(vars, self))

    def to_html(self) -> str:
        """The report, which plots power against reward lost: one page that needs no network."""
        return plan_page(self._study, self._rows, self._account)


def plan(
    design: DesignSources,
    *,
    means: Sequence[float] | None = None,
    sd: float | Sequence[float] | None = None,
    batches: Sequence[int] | str | None = None,
    units: int | None = None,
    log: "LogInput | None" = None,
    drift_profile: str | Sequence[float] | None = None,
    power: float | None = None,
    reference: str | None = None,
    confidence_level: float = 0.95,
    simultaneous: bool = False,
    drift: DriftSetting = "auto",
    family: FamilyName = "auto",
    experiments: int = 1000,
    seed: int = 0,
    ray: bool = False,
    address: str | None = None,
    workers: int | None = None,
    progress: bool = True,
    nightly: bool = False,
    **reading: Unpack[Reading],
) -> PlanResult:
    """Compare designs with an even split, before the experiment.

    Experiments are made up under each design, and analysed as `analyze` will analyse the real one.

    Parameters
    ----------
    design : path or mapping, a list of them, or a mapping of names to them
        The candidates: design files, or mappings of their settings. An even split is added as the
        last, unless one is among them. Those that name their arms must name the same ones.
    means : sequence of float, optional
        Each arm's supposed mean, in the order of the designs' `arms`. If no design names them,
        they are "arm 1", "arm 2" and so on. Give this or `log`.
    sd : float or sequence of float, optional
        The outcomes' standard deviation, for all arms or for each. It makes them Gaussian; without
        it they are 0 or 1.
    batches : sequence of int or str, optional
        The size of each batch, as in ``[1000] * 14`` or ``"14x1000"``. It replaces any schedule
        that a design has planned. By default the traffic is the log's, or else that schedule.
    units : int, optional
        In place of `batches`, the number of units, if the designs update after each.
    log : path or table, optional
        An old experiment, whose estimated means and kind of outcomes are taken as the truth.
    drift_profile : str or sequence of float, optional
        What multiplies all the means over time: a shape and a change such as ``"weekends:-0.15"``,
        multipliers that are spread evenly over the traffic, or ``"log"`` for the log's own drift.
    power : float, optional
        If given, each design runs for the fewest batches, or units, that give it this power. The
        batch sizes repeat as needed, up to ten times their number, or 100 batches (1,000 units)
        if that is more.
    reference : str, optional
        The arm to compare the best one with. By default it is the designs' `control`, else an arm
        named "control", else the first. If it is the best, it is compared with the runner-up.
    confidence_level, simultaneous, drift, family : optional
        The options that `analyze` will be given.
    experiments : int, default 1000
        How many to make up for each design. Four times as many halve the errors.
    seed : int, default 0
        The same seed gives the same numbers, however the work is shared.
    ray : bool, default False
        Whether to work on a private Ray, which keeps many CPUs busier than threads do.
    address : str, optional
        A Ray cluster to work on: "HOST:PORT" or "auto".
    workers : int, optional
        How many CPUs to use; by default all.
    progress : bool, default True
        Whether a long job gives its expected time and its progress on standard error.
    nightly : bool, default False
        Whether each experiment is looked at after every batch, and stops once its confidence
        sequence excludes zero. Single units get 14 looks. At its end the interval decides.
    **reading
        How to read `log`: `columns` and the keywords after it in `analyze`.

    Returns
    -------
    PlanResult
        A sequence with a row for each design. It has `to_pandas()`, `to_html()` and `warnings`.
        Each row is frozen, and has these attributes.

        design : str
            The name that was given, the file's stem, or the policy.
        power : float
            The chance that the interval for `arm` less `reference` excludes zero on the right
            side. If their means are equal, it is the chance of a false alarm on either side.
        picks_best : float
            The chance that the leader at the end is the best arm, or one that ties with it.
        regret : float
            The expected total reward lost against always using the best arm, in the outcome's own
            units. After an early stop, the rest of the planned units get the leader.
        width : float
            The interval's median width. A missing interval counts as infinitely wide.
        units : float
            How many units the experiment uses on average.
        power_error, picks_best_error, regret_error, width_error, units_error : float or None
            Their Monte Carlo standard errors; None where there is none.
        batches : int or None
            The batches that are planned; None if the designs update after each unit.
        planned_units : int
            The units that are planned.
        reached : bool or None
            Whether the `power` that was asked for is reached. If it is not, the row is that of the
            longest experiment in reach. None if none was asked for.
        regret_after_stop : float
            The part of `regret` that comes after an early stop.
        wrong_sign, no_interval, warned : float
            The chances that the interval excludes zero on the wrong side, that there is none, and
            that it comes with a warning of too few or too skewed outcomes.
        arm, reference : str
            The arms that are compared.
        difference : float
            Their supposed difference, averaged over any drift.
        experiments : int
            How many were made up.
        expected_batches : float or None
            How many batches the experiment runs for on average.

    Raises
    ------
    InputError
        If a design, the log or an option is wrong. The message gives the remedy.

    Examples
    --------
    Thompson sampling loses fewer conversions than an even split does, and pays in power.

    >>> import sbi_ray
    >>> thompson = {"policy": "thompson", "arms": ["control", "new"]}
    >>> bandit, even = sbi_ray.plan(thompson, means=[0.1, 0.15], batches="6x200", experiments=100)
    >>> bandit.design, even.design
    ('thompson', 'even split')
    >>> round(even.regret)  # half of 1,200 units lose 0.05 each
    30
    >>> bandit.regret < even.regret / 2 and bandit.power < even.power
    True

    An even split needs about 1,400 units for a power of 0.8, and so two batches of 1,000.

    >>> uniform = {"policy": "uniform"}
    >>> (even,) = sbi_ray.plan(
    ...     uniform, means=[0.1, 0.15], batches=[1000], power=0.8, experiments=100
    ... )
    >>> even.batches, even.reached
    (2, True)
    """
    options = options_among(locals())
    refuse_unknown(plan, reading)
    study = study_of(
        design,
        means=numbers("--means", means),
        sds=numbers("--sd", sd),
        batches=batch_sizes(batches),
        units=None if units is None else whole_number("units", units, least=1),
        log=log,
        profile=profile_text(drift_profile),
        power=power,
        nightly=nightly,
        experiments=experiments,
        options=options,
    )
    compute = Compute(whole_workers(workers), address, ray)
    find = partial(findings_of, study, python_caller(progress), compute)
    return PlanResult(study, in_own_process(find) if compute.on_ray else find())
