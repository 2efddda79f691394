"""A store under an S3 prefix. boto3 finds the credentials, the region and AWS_ENDPOINT_URL."""

import mimetypes
import random
import re
import shutil
import time
from collections.abc import Callable
from datetime import datetime
from io import BytesIO
from typing import BinaryIO, TypeVar

import boto3
from botocore import exceptions
from botocore.config import Config
from botocore.exceptions import BotoCoreError, ClientError

from sbi_ray.errors import InputError, StorageError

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
_PASSING = (exceptions.ConnectionError, exceptions.HTTPClientError, exceptions.IncompleteReadError)
_PASSING_STATUSES = (408, 429, 500, 502, 503, 504)


def _status(error: ClientError) -> int:
    return error.response["ResponseMetadata"]["HTTPStatusCode"]


def _code(error: ClientError) -> str | None:
    return error.response.get("Error", {}).get("Code")


def _is_passing(error: ClientError) -> bool:
    # AWS answers a stalled upload with status 400.
    return _code(error) == "RequestTimeout" or _status(error) in _PASSING_STATUSES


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
            self._client = boto3.Session().client("s3", endpoint_url=endpoint, config=_CONFIG)
        except BotoCoreError as error:
            raise self._explained(error) from None
        except ValueError:
            raise InputError(
                "The S3 endpoint is not a URL. Set AWS_ENDPOINT_URL to https://HOST:PORT."
            ) from None

    @property
    def endpoint(self) -> str | None:
        """With this, another process reaches the same server."""
        return self._client.meta.endpoint_url

    def check(self) -> None:
        # Listed first, as some servers would create a misspelt bucket on a write.
        self.list("latest")
        self.write(probe := f"checkpoints/.probe-{random.getrandbits(64):x}", b"")
        self.delete(probe)

    def download(self, key: str, file: BinaryIO) -> bool:
        """Replace `file`'s content with the object's. False if there is no such object."""

        def attempt() -> bool:
            try:
                response = self._client.get_object(Bucket=self._bucket, Key=self._prefix + key)
            except ClientError as error:
                # The code is the bare status if the error's own body was cut short.
                if _code(error) in ("NoSuchKey", "404"):
                    return False
                raise
            file.seek(0)
            file.truncate()
            shutil.copyfileobj(response["Body"], file, 1 << 20)
            return True

        return self._retried(attempt)

    def read(self, key: str) -> bytes | None:
        return content.getvalue() if self.download(key, content := BytesIO()) else None

    def write(self, key: str, content: bytes) -> None:
        kind = mimetypes.guess_type(key)[0] or "application/octet-stream"  # so a report opens
        self._retried(
            lambda: self._client.put_object(
                Bucket=self._bucket, Key=self._prefix + key, Body=content, ContentType=kind
            )
        )

    def create(self, key: str, content: bytes) -> bool:
        # Looking first also protects objects on servers that ignore or lack the condition.
        for attempt in range(_CONFLICT_ATTEMPTS):
            if (existing := self.read(key)) is not None:
                return existing == content
            if self._retried(lambda: self._put_if_absent(key, content)):
                return True
            time.sleep(0.05 * 2**attempt)
        raise StorageError(f"{self.location}/{key}: others keep writing to it. Try again later.")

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
        self._retried(
            lambda: self._client.delete_object(Bucket=self._bucket, Key=self._prefix + key)
        )

    def _put_if_absent(self, key: str, content: bytes) -> bool:
        try:
            self._client.put_object(
                Bucket=self._bucket, Key=self._prefix + key, Body=content, IfNoneMatch="*"
            )
        except ClientError as error:
            if _status(error) in (409, 412):  # another write is under way, or came first
                return False
            if _status(error) != 501:
                raise
            self.write(key, content)
        return True

    def _retried(self, request: Callable[[], T]) -> T:
        started, pause = time.monotonic(), 0.05
        while True:
            try:
                result = request()
                self._patience = _SECONDS_FOR_AN_OUTAGE
                return result
            except (BotoCoreError, ClientError) as error:
                busy = isinstance(error, ClientError) and _is_passing(error)
                if busy:
                    self._patience = _SECONDS_FOR_AN_OUTAGE
                late = time.monotonic() - started > self._patience
                if late or not (busy or isinstance(error, _PASSING)):
                    raise self._explained(error) from None
            time.sleep(random.uniform(pause / 2, pause))
            pause = min(2 * pause, self._patience / 16)

    def _explained(self, error: BotoCoreError | ClientError) -> Exception:
        if isinstance(error, BotoCoreError):
            return StorageError(
                f"{self.location}: {str(error).rstrip('.')}. "
                "Check your AWS credentials, the network and AWS_ENDPOINT_URL."
            )
        code = _code(error)
        if code == "NoSuchBucket":
            return InputError(
                f"{self.location}: there is no such bucket. Create it, or correct its name."
            )
        remedy = "Check your AWS credentials and their access to the bucket."
        if _is_passing(error):
            remedy = "Run the same command later, and it will resume."
        return StorageError(
            f"{self.location}: S3 answered {code} to {error.operation_name}. {remedy}"
        )
