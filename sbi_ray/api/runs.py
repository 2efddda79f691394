"""`run` and `load`: many experiments on Ray, and the runs that are stored."""

import os
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Literal, TypeAlias, overload

from sbi_ray.api.alarms import alarms_of, warn
from sbi_ray.api.evidence import InStorage
from sbi_ray.api.isolation import in_own_process
from sbi_ray.api.result import Result
from sbi_ray.errors import InputError
from sbi_ray.local import whole_workers
from sbi_ray.storage.reader import StoredRun
from sbi_ray.storage.record import reasons_by_experiment
from sbi_ray.storage.store import open_store
from sbi_ray.waiting.audience import python_caller

if TYPE_CHECKING:
    from sbi_ray.api.work.running import RunOrder

Place: TypeAlias = str | os.PathLike[str]


@dataclass(frozen=True)
class DryRun:
    """What `run` would do, as it returns with `dry_run=True`.

    Attributes
    ----------
    to_compute, to_reuse : int
        How many experiments would be simulated, and how many taken from the latest run.
    core_hours : float
        The estimated cost of the simulations.
    failures : dict of str to str
        Why each experiment or log that would fail does so.
    """

    to_compute: int
    to_reuse: int
    core_hours: float
    failures: dict[str, str]


@overload
def run(
    manifest: Place,
    out: Place,
    *,
    address: str | None = None,
    workers: int | None = None,
    run_id: str | None = None,
    dry_run: Literal[False] = False,
    progress: bool = True,
    reread: bool = False,
) -> Result: ...
@overload
def run(
    manifest: Place,
    out: Place,
    *,
    address: str | None = None,
    workers: int | None = None,
    run_id: str | None = None,
    dry_run: Literal[True],
    progress: bool = True,
    reread: bool = False,
) -> DryRun: ...
def run(
    manifest: Place,
    out: Place,
    *,
    address: str | None = None,
    workers: int | None = None,
    run_id: str | None = None,
    dry_run: bool = False,
    progress: bool = True,
    reread: bool = False,
) -> Result | DryRun:
    """Analyse a manifest's experiments on Ray, and store their p-values, intervals and report.

    The numbers are those of `analyze`. Experiments that have not changed since the latest run in
    `out` are reused, and an interrupted run resumes when it is called again. Ray is driven from
    another process, so this one, and any Ray that it has started, are left as they were.

    Parameters
    ----------
    manifest : str or path
        A TOML file with an ``[[experiments]]`` table for each log. Its keys are ``log``,
        ``design`` and the options of `analyze`; ``[defaults]`` holds those that all share.
    out : str or path
        Where runs are kept: a folder, or ``s3://BUCKET/PREFIX``.
    address : str, optional
        The Ray cluster to join, as ``HOST:PORT`` or ``"auto"``. By default a private Ray is
        started for the length of the call.
    workers : int, optional
        How many CPUs to use; all by default. They do not change the numbers.
    run_id : str, optional
        A name for the run. By default it is made from the time.
    dry_run : bool, default False
        Check everything and estimate the cost, but simulate and keep nothing.
    progress : bool, default True
        Whether a long job gives its expected time and its progress on standard error.
    reread : bool, default False
        Read every file again, also those whose totals were saved and which seem unchanged.

    Returns
    -------
    Result or DryRun
        The stored run as `load` gives it or, with `dry_run`, what it would take.

    Raises
    ------
    InputError
        If the manifest is bad, or none of its experiments can be analysed.
    RunError
        If the cluster or the storage fails.

    Warns
    -----
    ResultWarning
        If some experiments failed, or their intervals may be wrong. The run is stored by then.

    Examples
    --------
    >>> import pathlib, tempfile, sbi_ray
    >>> temporary = tempfile.TemporaryDirectory()
    >>> folder = pathlib.Path(temporary.name)
    >>> log = sbi_ray.simulate({"policy": "thompson"}, means=[0.3, 0.5], batches=[100] * 4)
    >>> log.to_csv(folder / "banner.csv", index=False)
    >>> _ = (folder / "nightly.toml").write_text('''
    ... [[experiments]]
    ... log = "banner.csv"
    ... design = { policy = "thompson" }
    ... ''')
    >>> result = sbi_ray.run(folder / "nightly.toml", folder / "runs", workers=1)
    >>> [(row.experiment, row.arm) for row in result], result.failures
    ([('banner', 'arm 1'), ('banner', 'arm 2')], {})
    >>> list(sbi_ray.load(folder / "runs", result.run_id)) == list(result)
    True
    >>> temporary.cleanup()
    """
    from sbi_ray.api.work.running import RunOrder
    from sbi_ray.fleet.execution.mapping import Compute
    from sbi_ray.fleet.planning.manifest import read_manifest

    compute = Compute(whole_workers(workers), address, ray=True)
    entries = read_manifest(Path(_as_text("manifest", manifest, "the path of a TOML file")))
    location = _as_text("out", out, "a folder or s3://BUCKET/PREFIX")
    order = RunOrder(entries, location, _id(run_id), compute, python_caller(progress), reread)
    if dry_run:
        to_compute, to_reuse, core_hours, failures = in_own_process(order.forecast)
        expected = DryRun(to_compute, to_reuse, core_hours, reasons_by_experiment(failures))
        warn((), expected.failures)
        return expected
    result = in_own_process(partial(_carried_out, order))
    warn(alarms_of(result), result.failures)
    return result


def load(location: Place, run_id: str | None = None) -> Result:
    """Open a stored run, of this release or an earlier one.

    Nothing is simulated, Ray is not started, and no custom policy is imported. The p-values are
    read only by `Result.p_values` and `Result.to_html`, for which the run must still be there.

    Parameters
    ----------
    location : str or path
        What `run` was given as `out`: a folder, or ``s3://BUCKET/PREFIX``.
    run_id : str, optional
        The run to read; the latest by default.

    Returns
    -------
    Result
        The rows of all the run's experiments, with its `run_id` and `failures`.

    Raises
    ------
    InputError
        If there is no such run.
    RunError
        If the storage is out of reach, or a file has changed since the run finished.

    Warns
    -----
    ResultWarning
        If some experiments failed, or their intervals may be wrong.

    Examples
    --------
    The example of `run` stores a run and loads it. A place without one is refused:

    >>> import tempfile, sbi_ray
    >>> with tempfile.TemporaryDirectory() as empty:
    ...     sbi_ray.load(empty)  # doctest: +ELLIPSIS
    Traceback (most recent call last):
    sbi_ray.errors.InputError: ...: has no finished run. ...
    """
    store = open_store(_as_text("location", location, "a folder or s3://BUCKET/PREFIX"))
    result = Result(InStorage(StoredRun(store, _id(run_id))))
    warn(alarms_of(result), result.failures)
    return result


def _carried_out(order: "RunOrder") -> Result:
    published = order.carry_out(InStorage)
    published.check_report()
    return Result(published.contents)


def _as_text(option: str, place: object, wanted: str) -> str:
    if not isinstance(place, str | os.PathLike):
        raise InputError(f"{option} is a {type(place).__name__}. Give {wanted}.")
    text = os.fspath(place)
    if not isinstance(place, str) and text.startswith("s3:"):  # a Path has dropped one slash
        raise InputError(f"{option} is a path, which cannot hold an S3 address. Give it as text.")
    return str(text)


def _id(run_id: object) -> str | None:
    """Dates and numbers are natural names for runs."""
    return None if run_id is None else str(run_id)
