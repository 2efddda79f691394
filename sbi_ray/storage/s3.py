"""A store under an S3 prefix. boto3 finds the credentials, the region and AWS_ENDPOINT_URL."""

import base64
import hashlib
import mimetypes
import random
import re
import shutil
import time
from collections.abc import Callable
from datetime import datetime
from functools import cached_property
from io import BytesIO
from typing import Any, BinaryIO, TypeVar

import boto3
from botocore.config import Config
from botocore.exceptions import BotoCoreError, ClientError

from sbi_ray.errors import InputError, StorageError
from sbi_ray.storage import s3_errors
from sbi_ray.storage.store import UnreadableError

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


class S3Store:
    def __init__(self, uri: str, endpoint: str | None = None, *, answers: bool = False) -> None:
        """`answers` says that another process has already reached the server."""
        self._bucket, _, prefix = uri.removeprefix("s3://").partition("/")
        if not re.fullmatch(r"[\w.-]{1,255}", self._bucket, re.ASCII):
            # The URI is not repeated: people put their keys in it.
            raise InputError("The S3 address names no valid bucket. Write s3://BUCKET/PREFIX.")
        self._prefix = "".join(f"{part}/" for part in prefix.split("/") if part)
        self.location = f"s3://{self._bucket}/{self._prefix}".rstrip("/")
        self._patience = _SECONDS_FOR_AN_OUTAGE if answers else _SECONDS_FOR_FIRST_ANSWER
        try:
            self._session = boto3.Session()
            self._client = self._session.client("s3", endpoint_url=endpoint, config=_CONFIG)
        except BotoCoreError as error:
            raise s3_errors.explained(error, self.location) from None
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
        default = self._session.client("s3", config=unset).meta.endpoint_url
        return None if self._client.meta.endpoint_url == default else self._client.meta.endpoint_url

    def check(self) -> None:
        # Listed first, as some servers would create a misspelt bucket on a write.
        self.list("latest")
        self.write(probe := f"checkpoints/.probe-{random.getrandbits(64):x}", b"")
        self.delete(probe)

    def download(self, key: str, file: BinaryIO) -> bool:
        """Replace `file`'s content with a log's. False if there is no such object."""
        try:
            return self._fetch(key, file) is not None
        except UnreadableError as error:
            raise InputError(str(error)) from None  # the other logs may well be readable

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
        return self.starting_with(f"{folder}/")

    def starting_with(self, start: str) -> dict[str, datetime]:
        request = {"Bucket": self._bucket, "Prefix": self._prefix + start}
        found = {}
        while True:
            # Not the paginator, which would start over when one page fails.
            page = self._retried(lambda: self._client.list_objects_v2(**request))  # type: ignore[arg-type]
            for item in page.get("Contents", []):
                if not item["Key"].endswith("/"):
                    found[item["Key"].removeprefix(self._prefix)] = item["LastModified"]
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

    def _fetch(self, key: str, file: BinaryIO) -> str | None:
        """Replace `file`'s content with the object's, and return its ETag. None if it is absent."""

        def attempt() -> str | None:
            try:
                response = self._client.get_object(Bucket=self._bucket, Key=self._prefix + key)
            except ClientError as error:
                if s3_errors.is_missing(error):
                    return None
                raise
            file.seek(0)
            file.truncate()
            shutil.copyfileobj(response["Body"], file, 1 << 20)
            return response.get("ETag", "")

        return self._retried(attempt, key)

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

    def _retried(self, request: Callable[[], T], key: str = "") -> T:
        started, pause = time.monotonic(), 0.05
        while True:
            try:
                result = request()
                self._patience = _SECONDS_FOR_AN_OUTAGE
                return result
            except (BotoCoreError, ClientError) as error:
                if s3_errors.is_busy(error):
                    self._patience = _SECONDS_FOR_AN_OUTAGE
                if time.monotonic() - started > self._patience or not s3_errors.is_passing(error):
                    raise s3_errors.explained(error, self.location, key) from None
            time.sleep(random.uniform(pause / 2, pause))
            pause = min(2 * pause, self._patience / 16)
