"""A store under an S3 prefix. boto3 finds the credentials, the region and AWS_ENDPOINT_URL."""

import re
import time
from collections.abc import Iterator
from contextlib import contextmanager

import boto3
from botocore.config import Config
from botocore.exceptions import BotoCoreError, ClientError

from sbi_ray.errors import InputError, RunError

_CONFIG = Config(
    retries={"mode": "standard", "total_max_attempts": 4},
    connect_timeout=5,
    # Some S3-compatible servers reject the checksums that boto3 otherwise sends.
    request_checksum_calculation="when_required",
    response_checksum_validation="when_required",
)
_CONFLICT_ATTEMPTS = 5


class S3Store:
    def __init__(self, uri: str) -> None:
        self._bucket, _, prefix = uri.removeprefix("s3://").partition("/")
        if not re.fullmatch(r"[\w.-]{1,255}", self._bucket, re.ASCII):
            # The URI is not repeated: people put their keys in it.
            raise InputError("The S3 address names no valid bucket. Write s3://BUCKET/PREFIX.")
        self._prefix = "".join(f"{part}/" for part in prefix.split("/") if part)
        self.location = f"s3://{self._bucket}/{self._prefix}".rstrip("/")
        with self._explained():
            try:
                self._client = boto3.Session().client("s3", config=_CONFIG)
            except ValueError:
                raise InputError(
                    "The S3 endpoint is not a URL. Set AWS_ENDPOINT_URL to https://HOST:PORT."
                ) from None

    def check(self) -> None:
        with self._explained():
            self._client.list_objects_v2(Bucket=self._bucket, Prefix=self._prefix, MaxKeys=1)

    def read(self, key: str) -> bytes | None:
        with self._explained():
            try:
                response = self._client.get_object(Bucket=self._bucket, Key=self._prefix + key)
            except self._client.exceptions.NoSuchKey:
                return None
            return response["Body"].read()

    def write(self, key: str, content: bytes) -> None:
        with self._explained():
            self._client.put_object(Bucket=self._bucket, Key=self._prefix + key, Body=content)

    def create(self, key: str, content: bytes) -> bool:
        # Looking first also protects objects on servers that ignore or lack the condition.
        for attempt in range(_CONFLICT_ATTEMPTS):
            if (existing := self.read(key)) is not None:
                return existing == content
            if self._put_if_absent(key, content):
                return True
            time.sleep(0.05 * 2**attempt)
        raise RunError(f"{self.location}/{key}: others keep writing to it. Try again later.")

    def list(self, folder: str) -> list[str]:
        with self._explained():
            pages = self._client.get_paginator("list_objects_v2").paginate(
                Bucket=self._bucket, Prefix=f"{self._prefix}{folder}/"
            )
            keys = (item["Key"] for page in pages for item in page.get("Contents", []))
            return sorted(key.removeprefix(self._prefix) for key in keys if not key.endswith("/"))

    def delete(self, key: str) -> None:
        with self._explained():
            self._client.delete_object(Bucket=self._bucket, Key=self._prefix + key)

    def _put_if_absent(self, key: str, content: bytes) -> bool:
        with self._explained():
            try:
                self._client.put_object(
                    Bucket=self._bucket, Key=self._prefix + key, Body=content, IfNoneMatch="*"
                )
            except ClientError as error:
                status = error.response["ResponseMetadata"]["HTTPStatusCode"]
                if status in (409, 412):  # another write is under way, or came first
                    return False
                if status != 501:
                    raise
                self.write(key, content)
        return True

    @contextmanager
    def _explained(self) -> Iterator[None]:
        try:
            yield
        except ClientError as error:
            code = error.response.get("Error", {}).get("Code")
            if code == "NoSuchBucket":
                raise InputError(
                    f"{self.location}: there is no such bucket. Create it, or correct its name."
                ) from None
            raise RunError(
                f"{self.location}: S3 answered {code} to {error.operation_name}. "
                "Check your AWS credentials and their access to the bucket."
            ) from None
        except BotoCoreError as error:
            raise RunError(
                f"{self.location}: {str(error).rstrip('.')}. "
                "Check your AWS credentials, the network and AWS_ENDPOINT_URL."
            ) from None
