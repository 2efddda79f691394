"""Where a run's files are kept. Only a checked run id and content hashes ever reach a key."""

import hashlib
import re
import secrets
from datetime import UTC, datetime

from sbi_ray.errors import InputError

LATEST = "latest.json"
CHECKPOINTS = "checkpoints"
RUNS = "runs"
SAVED = "saved"
# Within a run:
REPORT = "report.html"
SUMMARY = "summary.json"
RECORD = "run.json"
EXPERIMENTS = "experiments.parquet"
INTERVALS = "intervals.parquet"
VERDICTS = "verdicts.parquet"
NIGHTS = "nights.parquet"
P_VALUES = "p-values"
# The last written comes first.
BESIDE_RECORD = (SUMMARY, REPORT, NIGHTS, VERDICTS, INTERVALS, EXPERIMENTS)
# The key of each copy of one of the latest run's tables.
LATEST_COPIES = {name: f"latest/{name}" for name in (INTERVALS, VERDICTS)}


def new_run_id() -> str:
    return f"{datetime.now(UTC):%Y%m%dT%H%M%SZ}-{secrets.token_hex(3)}"


def is_run_id(name: str) -> bool:
    return bool(re.fullmatch(r"[A-Za-z0-9][A-Za-z0-9._-]{0,99}", name))


def run_key(run_id: str, name: str) -> str:
    if not is_run_id(run_id):
        raise InputError(
            f"{run_id!r} cannot be a run id. Use up to 100 letters, digits, '.', '_' and '-', "
            "starting with a letter or a digit."
        )
    return f"{RUNS}/{run_id}/{name}"


def part_name(its_digest: str) -> str:
    """Named for its content, so that two attempts at one run never replace each other's parts."""
    return _named(P_VALUES, its_digest)


def checkpoint_key(content: bytes) -> str:
    return hashed_key(CHECKPOINTS, content)


def hashed_key(folder: str, content: bytes) -> str:
    return _named(folder, digest(content))


def _named(folder: str, its_digest: str) -> str:
    return f"{folder}/{its_digest[:24]}.parquet"


def is_hashed_key(key: str, folder: str) -> bool:
    return bool(re.fullmatch(rf"{re.escape(folder)}/[0-9a-f]{{24}}\.parquet", key))


def digest(content: bytes) -> str:
    return hashlib.sha256(content).hexdigest()
