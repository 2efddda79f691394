"""The errors a user can mend, which the command line prints without a traceback."""


class InputError(ValueError):
    """Bad input. The message names the file, the place and the remedy."""


class RunError(RuntimeError):
    """The cluster or the storage failed. The message says what happened and what to try."""


class StorageError(RunError):
    """Storage is out of reach, or refuses."""


class DamagedError(RunError):
    """A stored file is missing, or is not what was written."""
