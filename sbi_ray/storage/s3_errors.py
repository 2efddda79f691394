"""What S3's errors mean, and what to tell the user: S3's own words, then a remedy that fits."""

import re

from botocore import exceptions
from botocore.exceptions import BotoCoreError, ClientError

from sbi_ray.errors import InputError, StorageError
from sbi_ray.storage.store import UnreadableError

_BROKEN_LINE = (
    exceptions.ConnectionError,
    exceptions.HTTPClientError,
    exceptions.IncompleteReadError,
)
_NO_CREDENTIALS = (
    exceptions.NoCredentialsError,
    exceptions.PartialCredentialsError,
    exceptions.CredentialRetrievalError,
    exceptions.MetadataRetrievalError,
    exceptions.ProfileNotFound,
    exceptions.SSOError,
    exceptions.TokenRetrievalError,
)
_BUSY_STATUSES = (408, 429, 500, 502, 503, 504)
# Whatever their status. AWS answers a stalled upload, and KMS too many requests, with 400.
_BUSY_CODES = re.compile(
    r"RequestTimeout.*|.*Throttl.*|SlowDown|.*(RequestLimit|Throughput)Exceeded.*|TooManyRequests.*"
)
_CREDENTIALS = "Check your AWS credentials."
_REGION = "Set AWS_DEFAULT_REGION to the bucket's region, and leave AWS_ENDPOINT_URL unset for AWS."
_REMEDIES = {
    "InvalidAccessKeyId": _CREDENTIALS,
    "SignatureDoesNotMatch": _CREDENTIALS,
    "ExpiredToken": _CREDENTIALS,
    "InvalidToken": _CREDENTIALS,
    "TokenRefreshRequired": _CREDENTIALS,
    "PermanentRedirect": _REGION,
    "AuthorizationHeaderMalformed": _REGION,
    "IllegalLocationConstraintException": _REGION,
    "AccessDenied": "Check that the bucket's policy, and any key that encrypts it, allow this.",
    "InvalidObjectState": "Restore the object from its archive.",
    "RequestTimeTooSkewed": "Set this machine's clock.",
}
# Answers to a read that concern that object alone.
_UNREADABLE = ("AccessDenied", "InvalidObjectState", "KMS.DisabledException")


def status(error: ClientError) -> int:
    return error.response["ResponseMetadata"]["HTTPStatusCode"]


def code(error: ClientError) -> str:
    return error.response.get("Error", {}).get("Code") or ""


def is_missing(error: ClientError) -> bool:
    # The code is the bare status if the error's own body was cut short.
    return code(error) in ("NoSuchKey", "404")


def is_busy(error: Exception) -> bool:
    return isinstance(error, ClientError) and (
        bool(_BUSY_CODES.fullmatch(code(error))) or status(error) in _BUSY_STATUSES
    )


def is_passing(error: Exception) -> bool:
    return is_busy(error) or isinstance(error, _BROKEN_LINE)


def lacks_credentials(error: Exception) -> bool:
    return isinstance(error, _NO_CREDENTIALS)


def explained(error: BotoCoreError | ClientError, location: str, key: str = "") -> Exception:
    if isinstance(error, BotoCoreError):
        remedy = "Check the network, and AWS_ENDPOINT_URL if it is set."
        if not isinstance(error, _BROKEN_LINE):
            remedy = _CREDENTIALS if lacks_credentials(error) else "Check your AWS set-up."
        return StorageError(f"{location}: {str(error).rstrip('.')}. {remedy}")
    if code(error) == "NoSuchBucket":
        return InputError(f"{location}: there is no such bucket. Create it, or correct its name.")
    remedy = _REMEDIES.get(code(error), "Mend that, and the same command will resume.")
    if is_busy(error):
        remedy = "Run the same command later, and it will resume."
    words = (error.response.get("Error", {}).get("Message") or "").rstrip(".")
    unreadable = error.operation_name == "GetObject" and code(error) in _UNREADABLE
    return (UnreadableError if unreadable else StorageError)(
        f"{location}{key and '/'}{key}: S3 answered {code(error)} to {error.operation_name}"
        f"{words and f' ({words})'}. {remedy}"
    )
