"""`simulate` and `calibrate`: experiments that are made up from known means."""

from functools import partial
from typing import TYPE_CHECKING, Unpack

from sbi_ray.api.alarms import alarms_among, warn
from sbi_ray.api.calibration import Calibration
from sbi_ray.api.choices import FamilyName, Methods, Names, Reading, options_among, refuse_unknown
from sbi_ray.api.isolation import in_own_process
from sbi_ray.api.work.calibrating import DEFAULT_METHODS, scores_of, study_of
from sbi_ray.api.work.simulating import made_up_log
from sbi_ray.calibration.delays import Delays, with_delays
from sbi_ray.calibration.profiles import with_profile
from sbi_ray.calibration.stating import MOST_EXPERIMENTS, Numbers, Sizes, profile_text, setup_of
from sbi_ray.fleet.execution.mapping import Compute
from sbi_ray.inference.settings import DriftSetting
from sbi_ray.local import whole_workers
from sbi_ray.request import DesignSource, LogInput
from sbi_ray.validation import whole_number
from sbi_ray.waiting.audience import python_caller

if TYPE_CHECKING:
    import pandas as pd


def simulate(
    design: DesignSource,
    *,
    means: Numbers,
    sd: Numbers | None = None,
    batches: Sizes | None = None,
    units: int | None = None,
    other: Names | None = None,
    drift_profile: Numbers | None = None,
    experiments: int = 1,
    seed: int = 0,
    progress: bool = True,
    delay: Delays | None = None,
) -> "pd.DataFrame":
    """Make up the log of an experiment, from a design and the arms' true means.

    Parameters
    ----------
    design : mapping, str or path
        How units are assigned to arms: a design's settings, or the path of its TOML file. Unless
        it lists `arms`, they are named "arm 1", "arm 2" and so on.
    means : sequence of float
        Each arm's true mean.
    sd : float or sequence of float, optional
        The standard deviation of all arms, or of each, which makes the outcomes Gaussian. Without
        it they are 0 or 1.
    batches : sequence of int, or str, optional
        Each batch's size, as in ``[200, 100, 100]`` or ``"14x5000"``.
    units : int, optional
        In place of `batches`, the number of units of a design that updates after each. Without
        either, the design's planned schedule is used.
    other : str or sequence of str, optional
        Further metrics, each as in ``"revenue=2,2.2 sd=5 correlation=0.3"``. One without an sd is
        binary. The correlation is with the reward.
    drift_profile : str or sequence of float, optional
        Makes all the means move together. Either multipliers, which are spread evenly over the
        schedule, or a shape and its largest change, as in ``"weekends:-0.15"``. The shapes are
        weekends, first_day, ramp, novelty, step and walk.
    experiments : int, default 1
        How many to make. Several are told apart by the column `experiment`.
    seed : int, default 0
        The same seed gives the same log.
    progress : bool, default True
        Whether a long job gives its progress on standard error.
    delay : sequence of float, or one for each arm, optional
        Makes successes arrive late: the shares that come in a unit's own batch, in the next, and
        so on, as in ``[0.5, 0.3, 0.2]``. The design, and the log, have only those that have come.

    Returns
    -------
    pandas.DataFrame
        A log that `analyze` takes as it is. It has totals for each batch and arm or, with `units`
        or `other`, a row for each unit.

    Raises
    ------
    InputError
        If the design or an option is bad.

    Examples
    --------
    >>> import sbi_ray
    >>> log = sbi_ray.simulate({"policy": "thompson"}, means=[0.3, 0.5], batches="4x100")
    >>> list(log.columns), int(log["trials"].sum())
    (['batch', 'arm', 'trials', 'successes'], 400)
    """
    experiments = whole_number("experiments", experiments, least=1, most=MOST_EXPERIMENTS)
    seed = whole_number("seed", seed, least=0)
    stated = setup_of(design, means, sd, batches, units, other)
    setup = with_delays(with_profile(stated, profile_text(drift_profile), seed), delay)
    log: pd.DataFrame = made_up_log(setup, seed, experiments, python_caller(progress)).to_pandas()
    return log


def calibrate(
    design: DesignSource,
    *,
    means: Numbers | None = None,
    sd: Numbers | None = None,
    batches: Sizes | None = None,
    units: int | None = None,
    other: Names | None = None,
    drift_profile: Numbers | None = None,
    log: "LogInput | None" = None,
    experiments: int = 1000,
    coverage_only: bool = False,
    method: Methods = DEFAULT_METHODS,
    confidence_level: float = 0.95,
    arm: Names | None = None,
    reference: str | None = None,
    metric: Names | None = None,
    covariate: Names | None = None,
    lower_is_better: Names | None = None,
    simultaneous: bool = False,
    simulations: int = 999,
    drift: DriftSetting = "auto",
    family: FamilyName = "auto",
    seed: int = 0,
    ray: bool = False,
    address: str | None = None,
    workers: int | None = None,
    progress: bool = True,
    delay: Delays | None = None,
    **reading: Unpack[Reading],
) -> Calibration:
    """Measure how often each method covers the truth, on experiments made up under a design.

    Parameters
    ----------
    design : mapping, str or path
        How units are assigned to arms: a design's settings, or the path of its TOML file.
    means, sd, batches, units, other, drift_profile
        The truth and the schedule, as for `simulate`. With `log`, the `drift_profile` may also be
        ``"log"``, for the drift that it shows.
    log : table, str or path, optional
        The log of one experiment, whose estimated means, schedule and outcomes' shape take the
        place of `means`, `sd`, `batches`, `units` and `other`.
    experiments : int, default 1000
        How many to make up. A thousand measure a coverage of 0.95 to about 0.007.
    coverage_only : bool, default False
        Test only the true value. That is several times faster, but leaves out the widths, bias
        and power of the methods that simulate.
    method : str or sequence of str, default ("envelope", "wald")
        The methods to score, of those that `analyze` has.
    confidence_level, arm, reference, metric, covariate, lower_is_better, simultaneous
        What each experiment is asked, as for `analyze`.
    simulations : int, default 999
        Resimulations for each null that decides an end.
    drift, family
        How each experiment is analysed, as for `analyze`.
    seed : int, default 0
        The same seed gives the same scores, for the experiments that `simulate` makes with it.
    ray : bool, default False
        Work on a private Ray, which keeps many CPUs busier than threads do. As in `run`, it is
        driven from another process.
    address : str, optional
        Work on this Ray cluster: ``HOST:PORT`` or ``"auto"``.
    workers : int, optional
        How many CPUs to use; all by default. They do not change the numbers.
    progress : bool, default True
        Whether a long job gives its expected time and its progress on standard error.
    delay
        Late outcomes, as for `simulate`. Give `matures_after` too, as a number of batches, to
        score the analysis of the mature ones.
    **reading
        How to read `log`: `columns` and the keywords after it in `analyze`.

    Returns
    -------
    Calibration
        A `Performance` row for each method and target.

    Raises
    ------
    InputError
        If the design, the log or an option is bad.
    RunError
        If Ray fails.

    Warns
    -----
    ResultWarning
        If `log` contradicts the design, or seems to have been misread.

    Examples
    --------
    >>> import sbi_ray
    >>> scores = sbi_ray.calibrate(
    ...     {"policy": "thompson"}, means=[0.3, 0.3], batches="4x50", arm="arm 1",
    ...     experiments=40, coverage_only=True,
    ... )
    >>> [(score.method, score.truth) for score in scores]
    [('envelope', 0.3), ('wald', 0.3)]
    >>> scores[0].coverage > 0.8
    True
    """
    options = options_among(locals())
    refuse_unknown(calibrate, reading)
    compute = Compute(whole_workers(workers), address, ray)
    experiments = whole_number("experiments", experiments, least=1, most=MOST_EXPERIMENTS)
    audience = python_caller(progress)
    study = study_of(
        design,
        options,
        audience,
        means=means,
        sd=sd,
        batches=batches,
        units=units,
        other=other,
        drift_profile=drift_profile,
        log=log,
        delay=delay,
    )
    if study.logged:
        warn(alarms_among(study.logged.name, study.warnings))
    score = partial(scores_of, study, experiments, audience, compute, coverage_only=coverage_only)
    scores = in_own_process(score) if compute.on_ray else score()
    return Calibration(scores, study.settings.confidence_level)
