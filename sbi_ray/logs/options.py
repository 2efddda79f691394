"""The settings for reading a log."""

from sbi_ray.validation import Model


class ReadOptions(Model):
    """How to read a log, as passed on by the command line and manifests."""


DEFAULT_OPTIONS = ReadOptions.model_construct()
