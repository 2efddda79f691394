"""The interface that a folder and an S3 prefix share."""

from datetime import datetime
from pathlib import Path
from typing import Protocol

from sbi_ray.errors import InputError, StorageError
from sbi_ray.storage.folder import FolderStore


class UnreadableError(StorageError):
    """One object is archived or denied, though the storage works."""


class Store(Protocol):
    """Objects under keys such as `a/b.json`. Each appears whole or not at all."""

    location: str

    def check(self) -> None:
        """Raise now if the store is out of reach, before any work is spent on it."""

    def read(self, key: str) -> bytes | None:
        """The object's content, or None if there is no such object."""

    def write(self, key: str, content: bytes) -> None:
        """Create or replace an object."""

    def create(self, key: str, content: bytes) -> bool:
        """Write unless the key is taken. True if it now holds `content`, so retries are safe."""

    def swap(self, key: str, expected: bytes | None, content: bytes) -> None:
        """Write if the key still holds `expected`. Not every storage does both in one step."""

    def obstacle(self, key: str) -> str | None:
        """The link, or the file or folder of the wrong kind, that lies on the way to `key`."""

    def list(self, folder: str) -> dict[str, datetime]:
        """The sorted keys at any depth under `folder`, and when each was written. No links."""

    def delete(self, key: str) -> None:
        """Remove an object if it is there."""


def open_store(location: str) -> Store:
    if location.startswith("s3://"):
        from sbi_ray.storage.s3 import S3Store  # boto3 is slow to import

        return S3Store(location)
    if not location or "://" in location:
        raise InputError(
            f"{location!r} is not a place for runs. Give a folder or s3://BUCKET/PREFIX."
        )
    return FolderStore(Path(location).expanduser())
