"""Keeping one experiment's failure from ending a run."""

from collections.abc import Iterator
from contextlib import contextmanager

from sbi_ray.errors import InputError, StorageError
from sbi_ray.redaction import redacted
from sbi_ray.storage.record import Failure


@contextmanager
def recorded(experiment: str, failures: list[Failure]) -> Iterator[None]:
    """Add whatever the block raises to `failures`, and carry on after it."""
    try:
        yield
    except StorageError:
        raise  # not this experiment's fault, and the others would meet it too
    except (Exception, SystemExit) as error:
        reason = str(error) if isinstance(error, InputError) else f"{type(error).__name__}: {error}"
        failures.append(Failure(experiment=experiment, reason=redacted(reason)))
