"""The errors a user can mend, which the command line prints without a traceback, and a warning."""


class InputError(ValueError):
    """Bad input. The message names the file, the place and the remedy."""


class RunError(RuntimeError):
    """The cluster or the storage failed. The message says what happened and what to try."""


class StorageError(RunError):
    """Storage is out of reach, or refuses."""


class DamagedError(RunError):
    """A stored file is missing, or is not what was written."""


class ResultWarning(UserWarning):
    """A result may be wrong, or lacks experiments that failed.

    The message names the experiment and the remedy. It is given where the log contradicts what
    the analysis assumes, or seems to have been misread. Lesser remarks, such as that an arm has
    few units, are only in each row's `warnings`.

    Examples
    --------
    To stop a program at such a result:

    >>> import warnings, sbi_ray
    >>> log = sbi_ray.simulate({"policy": "thompson"}, means=[0.2, 0.6], batches=[200] * 4)
    >>> with warnings.catch_warnings():
    ...     warnings.simplefilter("error", sbi_ray.ResultWarning)
    ...     sbi_ray.analyze(log, {"policy": "uniform"})  # doctest: +ELLIPSIS
    Traceback (most recent call last):
    sbi_ray.errors.ResultWarning: experiment: The log's assignments are implausible ...
    """
