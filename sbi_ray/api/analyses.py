"""`analyze` and `test`: one log, in this process."""

from collections.abc import Mapping
from datetime import date
from typing import Unpack

from sbi_ray.api.alarms import alarms_among, alarms_of, warn
from sbi_ray.api.choices import Bias, FamilyName, Methods, Names, Reading, TestMethod, options_among
from sbi_ray.api.result import Result
from sbi_ray.api.work.analysing import read_request, result_of
from sbi_ray.core.notices import Notice
from sbi_ray.errors import InputError
from sbi_ray.inference.results.null_test import NullTest, null_test
from sbi_ray.inference.settings import DriftSetting
from sbi_ray.local import InPieces, check_workers
from sbi_ray.request import DesignSource, LogInput
from sbi_ray.waiting.audience import python_caller
from sbi_ray.waiting.forecasts import of_test


def analyze(
    frame: LogInput,
    design: DesignSource | None = None,
    *,
    method: Methods = "envelope",
    confidence_level: float = 0.95,
    arm: Names | None = None,
    reference: str | None = None,
    simultaneous: bool = False,
    interim: bool | None = None,
    simulations: int | None = None,
    grid: str | tuple[float, float, int] | None = None,
    family: FamilyName = "auto",
    bias: Bias = "loglog",
    scale_bias: bool = False,
    seed: int = 0,
    name: str | None = None,
    drift: DriftSetting = "auto",
    metric: Names | None = None,
    covariate: Names | None = None,
    lower_is_better: Names | None = None,
    workers: int | None = None,
    progress: bool = True,
    stopped: bool = False,
    planned_end: date | str | None = None,
    margin: Mapping[str, float | str] | Names | None = None,
    **reading: Unpack[Reading],
) -> Result:
    """Give intervals for each arm's mean, and for its difference from a reference arm.

    A bandit gives more units to the arms that look good, which biases their averages. So the
    experiment is simulated again under its design, at many values of each mean or difference.
    The interval holds the values at which the log would not be surprising.

    Parameters
    ----------
    frame : table, str or path
        The log: a pandas, Arrow, Polars or DuckDB table, or the path of a file, a folder or a
        glob. It has a row for each unit, as with the columns batch, arm and outcome, or totals,
        as with batch, arm, trials and successes. It may hold several experiments.
    design : mapping, str or path, optional
        How units were assigned to arms: settings such as ``{"policy": "thompson"}``, the path
        of a TOML file of them, or a policy's name, such as "uniform". Without it, batched_ols takes
        the place of envelope.
    method : str or sequence of str, default "envelope"
        One or several, as a list or with commas between. "envelope" and "optimism" simulate.
        "batched_ols", "aipw_constant", "aipw_two_point", "bernstein_sequence",
        "asymptotic_sequence" and "wald" are formulas, of which the last ignores adaptivity.
    confidence_level : float, default 0.95
        From 0.5 to 0.9999.
    arm : str or sequence of str, optional
        Give rows only for these arms.
    reference : str, optional
        Add each arm's difference from this arm, with its lift and p-value.
    simultaneous : bool, default False
        Make the level hold for all of an experiment's targets and metrics together.
    interim : bool, optional
        Whether the experiment is still running, which adds a confidence sequence to decide by.
        By default it is if the log ends short of the design's plan.
    simulations : int, optional
        Resimulations for each null that decides an end. By default there are enough to keep the
        ends' simulation error under 2% of the width.
    grid : (low, high, points) or str, optional
        Test exactly these evenly spaced nulls, in place of a search. As text, ``"0:1:101"``.
    family : {"auto", "bernoulli", "gaussian", "zero_inflated", "resampled"}, default "auto"
        How outcomes are simulated. "auto" chooses from the log.
    bias : {"loglog", "log", "none"} or float, default "loglog"
        For the method optimism, the term that is added to the other arms' estimated means.
    scale_bias : bool, default False
        For the method optimism, multiply that term by the arm's standard deviation.
    seed : int, default 0
        It fixes the random numbers.
    name : str, optional
        The experiment's id, where no column gives it; all the log's files are then one
        experiment. By default it is a file's stem, or "experiment" for a table.
    drift : {"auto", "adjust", "none"}, default "auto"
        Whether to allow for means that move over time: unless the split was fixed, always, or
        never.
    metric : str or sequence of str, optional
        Further metrics: columns, or ratios as ``"NAME=NUMERATOR/DENOMINATOR"``.
    covariate : str or sequence of str, optional
        Columns of numbers from before assignment, which narrow the intervals (CUPED).
    lower_is_better : str or sequence of str, optional
        The metrics that should be low.
    workers : int, optional
        How many threads to use; one for each CPU by default. They do not change the numbers.
    progress : bool, default True
        Whether a long job gives its expected time and its progress on standard error.
    stopped : bool, default False
        Whether the experiment was watched and then ended early. It is judged by the confidence
        sequence, as a running one is, and gets no advice to go on.
    planned_end : date or str, optional
        The last day on which it is to run, as in ``"2025-01-31"``. The confidence sequence is
        narrowest then, and a log that ends sooner is taken to be running.
    margin : mapping, str or sequence of str, optional
        The largest loss that each guardrail, one of `metric`, may suffer, as in
        ``{"revenue": 0.02}`` or ``"revenue=2%"``.
    columns : mapping of str to str, optional
        The column of each role that its name does not give away, as in ``{"arm": "bucket"}``.
        An empty name says that no column has the role.
    where : str or sequence of str, optional
        Keep only rows that meet these conditions: ``"COLUMN=VALUE"`` or ``"COLUMN!=VALUE"``.
    period : str, optional
        Cut timestamps into batches of this length, such as "hour", "day", "week" or "6h".
    timezone : str, default "UTC"
        Where days begin, as an IANA name.
    dates : {"day-first", "month-first"}, optional
        How to read dates such as 03/04/2025, if the log leaves it in doubt.
    decimal : {".", ","}, optional
        The decimal mark, if the log leaves it in doubt.
    encoding : str, optional
        A text file's encoding, such as "cp1252".
    sheet : str, optional
        The sheet of a workbook.
    cumulative : bool, optional
        Whether each row of totals includes the batches before it, if the log leaves it in doubt.
    pending : {"refuse", "drop"}, default "refuse"
        What to do with units whose outcomes are not yet known.
    cluster : str, optional
        A column whose rows were assigned together where they share a value, as a user's sessions
        are. Means stay means per row, and the units that are counted are the clusters.
    by : str, optional
        A column that was fixed before the assignment, such as a device. Each of its values gets
        rows of its own, with `segment` set, and one test says whether their effects differ.
    events : str or path, optional
        A TOML file of metrics to work out from tables of events. The log then lists assignments,
        and gains a column for each metric. Units count once their windows have closed.
    matures_after : str, int or timedelta, optional
        For a log that is already joined, how long outcomes take to arrive: a length such as "7d",
        or a number of batches. Later batches are left out.
    as_of : str, date or datetime, optional
        The data is complete up to then; a date stands for its start. By default that is the latest
        event or, for a joined log, the end of its last batch.
    period_start : str, date or datetime, optional
        When one batch of `period` began, if they do not begin at midnight.
    updates : str or path, optional
        In place of `period`, a file with the time of each of the design's updates on a line.
    database : str, optional
        A URL such as ``"postgresql://user@host/name"`` or ``"sqlite:///file.db"``. The log is then
        a query, or the path of a .sql file. Any password comes from the environment.

    Returns
    -------
    Result
        An `Interval` row for each experiment, metric, method and target.

    Raises
    ------
    InputError
        If the log, the design or an option is bad. The message gives the place and the remedy.

    Warns
    -----
    ResultWarning
        If the log gives reason to think that its intervals are wrong.

    See Also
    --------
    test : Test a single value, which is quicker.
    run : Analyse many logs on Ray, and store the results.

    Examples
    --------
    >>> import pandas as pd, sbi_ray
    >>> log = pd.DataFrame({
    ...     "batch": [1, 1, 2, 2, 3, 3],
    ...     "arm": ["old", "new"] * 3,
    ...     "trials": [102, 98, 24, 176, 11, 189],
    ...     "successes": [30, 41, 7, 80, 3, 85],
    ... })
    >>> design = {"policy": "thompson", "uniform_mix": 0.1}
    >>> difference = sbi_ray.analyze(log, design, reference="old")[-1]
    >>> difference.arm, difference.reference, round(difference.sample_estimate, 3)
    ('new', 'old', 0.153)
    >>> 0 < difference.lower < difference.upper < 0.3
    True
    """
    options = options_among(locals())
    check_workers(workers)
    audience = python_caller(progress)
    result = result_of(
        read_request(frame, design, name, options, workers, audience), workers, audience
    )
    warn(alarms_of(result))
    return result


def test(
    frame: LogInput,
    design: DesignSource | None = None,
    *,
    arm: str,
    null: float,
    reference: str | None = None,
    method: TestMethod = "envelope",
    confidence_level: float = 0.95,
    simulations: int = 10_000,
    family: FamilyName = "auto",
    bias: Bias = "loglog",
    scale_bias: bool = False,
    seed: int = 0,
    name: str | None = None,
    drift: DriftSetting = "auto",
    progress: bool = True,
    **reading: Unpack[Reading],
) -> NullTest:
    """Test that an arm's mean, or its difference from a reference arm's, has a given value.

    Parameters
    ----------
    frame, design
        The log and its design, as for `analyze`. The log must hold one experiment.
    arm : str
        The arm whose mean is tested.
    null : float
        The value to test.
    reference : str, optional
        Test the mean of `arm` less the mean of this arm.
    method : {"envelope", "optimism", "batched_ols"}, default "envelope"
        Without a design, batched_ols takes the place of envelope.
    confidence_level : float, default 0.95
        The null is rejected if the p-value is at most one less this.
    simulations : int, default 10000
        How often the experiment is simulated under the null.
    family, bias, scale_bias, seed, name, drift, progress
        As for `analyze`.
    **reading
        How to read the log: `columns` and the keywords after it in `analyze`.

    Returns
    -------
    NullTest
        The two-sided p-value, each tail's, and whether the null is rejected.

    Raises
    ------
    InputError
        If the log, the design or an option is bad, or the log says nothing of the arm.

    Warns
    -----
    ResultWarning
        If the log gives reason to think that the p-value is wrong.

    Examples
    --------
    >>> import sbi_ray
    >>> design = {"policy": "thompson", "uniform_mix": 0.2, "arms": ["old", "new"]}
    >>> log = sbi_ray.simulate(design, means=[0.3, 0.6], batches=[100] * 4)
    >>> sbi_ray.test(log, design, arm="new", reference="old", null=0).reject
    True
    """
    options = options_among(locals())
    audience = python_caller(progress)
    whole, *others = read_request(frame, design, name, options, None, audience).analyses
    if others:
        raise InputError(f"the log holds {len(others) + 1} experiments. Pass the rows of one.")
    analysis = whole
    with audience.watching("Testing") as watch:
        if watch:
            analysis = InPieces(
                whole, lambda cost: watch.expect(of_test(whole, cost, audience.spell)), watch
            )
        found = null_test(analysis, null)
    warn(alarms_among(whole.experiment.name, map(Notice.of, found.warning_codes, found.warnings)))
    return found


test.__test__ = False  # type: ignore[attr-defined]  # or pytest would collect it where imported
