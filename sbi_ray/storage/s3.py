"""A store under an S3 prefix. boto3 finds the credentials, the region and AWS_ENDPOINT_URL."""

import base64
import hashlib
import mimetypes
import random
import re
import ssl
import time
from collections.abc import Callable
from contextlib import suppress
from datetime import datetime
from functools import cached_property
from io import BytesIO
from typing import TYPE_CHECKING, Any, BinaryIO, NamedTuple, TypeVar

import boto3
from botocore.config import Config
from botocore.exceptions import BotoCoreError, ClientError, HTTPClientError
from urllib3.exceptions import HTTPError

from sbi_ray.errors import InputError, StorageError
from sbi_ray.storage import s3_errors
from sbi_ray.storage.store import UnreadableError

if TYPE_CHECKING:
    from mypy_boto3_s3 import S3Client

T = TypeVar("T")

_CONFIG = Config(
    # Retries are ours, because botocore's do not cover a body that is cut short.
    retries={"mode": "standard", "total_max_attempts": 1},
    connect_timeout=5,
    read_timeout=20,
    # Some S3-compatible servers reject the checksums that boto3 otherwise sends.
    request_checksum_calculation="when_required",
    response_checksum_validation="when_required",
)
_CONFLICT_ATTEMPTS = 5
# A server that has never answered is probably misnamed; one that has will probably be back.
_SECONDS_FOR_FIRST_ANSWER, _SECONDS_FOR_AN_OUTAGE = 4.0, 120.0
# botocore asks a machine for its role's credentials only once, and waits one second for them.
_SECONDS_FOR_CREDENTIALS = 15.0


class Listing(NamedTuple):
    written: datetime
    tag: str  # the ETag, which changes with the content


class S3Store:
    def __init__(self, uri: str, endpoint: str | None = None, *, answers: bool = False) -> None:
        """`answers` says that another process has already reached the server."""
        self._bucket, _, prefix = uri.removeprefix("s3://").partition("/")
        if not re.fullmatch(r"[\w.-]{1,255}", self._bucket, re.ASCII):
            # The URI is not repeated: people put their keys in it.
            raise InputError("The S3 address names no valid bucket. Write s3://BUCKET/PREFIX.")
        if self._bucket.endswith("--x-s3"):
            raise InputError(
                f"s3://{self._bucket}: is a directory bucket (S3 Express), which is not supported. "
                "Use a general purpose bucket."
            )
        self._prefix = "".join(f"{part}/" for part in prefix.split("/") if part)
        self.location = f"s3://{self._bucket}/{self._prefix}".rstrip("/")
        self._given_endpoint, self._has_answered = endpoint, answers
        self._retried(lambda: self._client, is_answer=False)

    @cached_property
    def _client(self) -> "S3Client":
        """It finds its credentials when it is made, and so is made again if that fails."""
        try:
            return boto3.Session().client("s3", endpoint_url=self._given_endpoint, config=_CONFIG)
        except ValueError:
            raise InputError(
                "The S3 endpoint is not a URL. Set AWS_ENDPOINT_URL to https://HOST:PORT."
            ) from None

    @cached_property
    def endpoint(self) -> str | None:
        """The endpoint that the user set, if any, for another process to reach the same server.

        A client that is given an endpoint, even AWS's own, cannot follow S3's redirect to the
        bucket's region.
        """
        unset = Config(ignore_configured_endpoint_urls=True)  # type: ignore[call-arg]
        default = boto3.Session().client("s3", config=unset).meta.endpoint_url
        return None if self._client.meta.endpoint_url == default else self._client.meta.endpoint_url

    def check(self) -> None:
        # Listed first, as some servers would create a misspelt bucket on a write.
        self.list("latest")
        self.write(probe := f"checkpoints/.probe-{random.getrandbits(64):x}", b"")
        self.delete(probe)

    def download(self, key: str, file: BinaryIO, start: int = 0, stop: int | None = None) -> bool:
        """Copy a log, or these bytes of it, to their place in `file`. False if it is not there."""
        try:
            return self._fetch(key, file, start, stop) is not None
        except UnreadableError as error:
            raise InputError(str(error)) from None  # the other logs may well be readable

    def tag(self, key: str) -> str | None:
        """The object's ETag now, or None if it cannot be had."""
        with suppress(StorageError):
            request = {"Bucket": self._bucket, "Key": self._prefix + key}
            return self._retried(lambda: self._client.head_object(**request), key).get("ETag")  # type: ignore[arg-type]
        return None

    def read(self, key: str) -> bytes | None:
        return None if self._fetch(key, content := BytesIO()) is None else content.getvalue()

    def write(self, key: str, content: bytes) -> None:
        self._retried(lambda: self._put(key, content), key)

    def create(self, key: str, content: bytes) -> bool:
        # Looking first also protects objects on servers that ignore or lack the condition.
        for attempt in range(_CONFLICT_ATTEMPTS):
            if (existing := self.read(key)) is not None:
                return existing == content
            if self._put_if(key, content, IfNoneMatch="*"):
                return True
            time.sleep(0.05 * 2**attempt)
        raise StorageError(f"{self.location}/{key}: others keep writing to it. Try again later.")

    def swap(self, key: str, expected: bytes | None, content: bytes) -> None:
        if expected is None:
            self.create(key, content)
            return
        for attempt in range(_CONFLICT_ATTEMPTS):
            tag = self._fetch(key, held := BytesIO())
            if (
                tag is None
                or held.getvalue() != expected
                or self._put_if(key, content, IfMatch=tag)
            ):
                return
            time.sleep(0.05 * 2**attempt)
        if self.read(key) == expected:  # nobody else is writing, so the server misreads conditions
            self.write(key, content)

    def obstacle(self, key: str) -> None:
        """S3 has no links, and a key may share its name with a prefix."""

    def list(self, folder: str) -> dict[str, datetime]:
        return {key: one.written for key, one in self.starting_with(f"{folder}/").items()}

    def starting_with(self, start: str) -> dict[str, Listing]:
        request = {"Bucket": self._bucket, "Prefix": self._prefix + start}
        found = {}
        while True:
            # Not the paginator, which would start over when one page fails.
            page = self._retried(lambda: self._client.list_objects_v2(**request))  # type: ignore[arg-type]
            for item in page.get("Contents", []):
                if not item["Key"].endswith("/"):
                    key = item["Key"].removeprefix(self._prefix)
                    found[key] = Listing(item["LastModified"], item.get("ETag", ""))
            if not page.get("IsTruncated"):
                return dict(sorted(found.items()))
            request["ContinuationToken"] = page["NextContinuationToken"]

    def delete(self, key: str) -> None:
        def attempt() -> None:
            try:
                self._client.delete_object(Bucket=self._bucket, Key=self._prefix + key)
            except ClientError as error:
                if not s3_errors.is_missing(error):  # as Google's storage answers
                    raise

        self._retried(attempt, key)

    def _fetch(
        self, key: str, file: BinaryIO, start: int = 0, stop: int | None = None
    ) -> str | None:
        """Copy the object's bytes to their place in `file`. Its ETag, or None if it is absent.

        A download that breaks goes on where it stopped, unless the object has been replaced.
        """
        reached, tag = start, None

        def attempt() -> str | None:
            nonlocal reached, tag
            request = {"Bucket": self._bucket, "Key": self._prefix + key}
            if reached or stop:
                # From the byte before, as a range that begins at the end is refused.
                first = max(reached - 1, start)
                request["Range"] = f"bytes={first}-{stop - 1 if stop else ''}"
            try:
                response = self._client.get_object(**request)  # type: ignore[arg-type]
            except ClientError as error:
                if s3_errors.is_missing(error):
                    return None
                if s3_errors.status(error) != 416:  # the object has become shorter
                    raise
                response = None
            if response is None or (reached > start and not (tag and response.get("ETag") == tag)):
                if reached == start:
                    return None
                reached = file.truncate(start)
                return attempt()
            tag = response.get("ETag", "")
            file.seek(first if "ContentRange" in response else 0)
            try:
                while block := response["Body"].read(1 << 20):
                    file.write(block)
                    reached = max(reached, file.tell())
            except (HTTPError, ssl.SSLError) as error:  # botocore lets these through as they are
                raise HTTPClientError(error=error) from None
            return tag

        return self._retried(attempt, key, progress=lambda: reached)

    def _put(self, key: str, content: bytes, **condition: Any) -> None:
        checksum = hashlib.md5(content, usedforsecurity=False).digest()
        self._client.put_object(
            Bucket=self._bucket,
            Key=self._prefix + key,
            Body=content,
            # So that a report opens.
            ContentType=mimetypes.guess_type(key)[0] or "application/octet-stream",
            # Object Lock demands a checksum, and this is the one that every server knows.
            ContentMD5=base64.b64encode(checksum).decode(),
            **condition,
        )

    def _put_if(self, key: str, content: bytes, **condition: str) -> bool:
        def attempt() -> bool:
            try:
                self._put(key, content, **condition)
            except ClientError as error:
                # Another write is under way or came first, or the object has been deleted.
                if s3_errors.status(error) in (409, 412) or s3_errors.is_missing(error):
                    return False
                if s3_errors.status(error) != 501 and s3_errors.code(error) != "NotImplemented":
                    raise
                self._put(key, content)
            return True

        return self._retried(attempt, key)

    def _retried(
        self,
        request: Callable[[], T],
        key: str = "",
        progress: Callable[[], int] = int,
        is_answer: bool = True,
    ) -> T:
        """Patience runs from the first failure since the request last made any `progress`."""
        since, pause, made = time.monotonic(), 0.05, -1
        while True:
            try:
                result = request()
                self._has_answered |= is_answer
                return result
            except (BotoCoreError, ClientError) as error:
                self._has_answered |= s3_errors.is_busy(error)
                patience = self._patience(error)
                if progress() > made and self._has_answered:
                    since, pause, made = time.monotonic(), 0.05, progress()
                if time.monotonic() - since >= patience:
                    raise s3_errors.explained(error, self.location, key) from None
                if s3_errors.lacks_credentials(error):
                    vars(self).pop("_client", None)
            time.sleep(random.uniform(pause / 2, pause))
            pause = min(2 * pause, patience / 16)

    def _patience(self, error: Exception) -> float:
        """For how many seconds such an error is worth trying again."""
        if s3_errors.lacks_credentials(error):
            return _SECONDS_FOR_CREDENTIALS * self._has_answered
        seconds = _SECONDS_FOR_AN_OUTAGE if self._has_answered else _SECONDS_FOR_FIRST_ANSWER
        return seconds * s3_errors.is_passing(error)
