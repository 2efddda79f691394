"""Faults that pass: a line that breaks in mid-body, throttling, and credentials that come late."""

import ssl
import sys
import time
from io import BytesIO

import pytest
from botocore.response import StreamingBody
from urllib3.exceptions import SSLError

from sbi_ray.errors import InputError, StorageError
from sbi_ray.storage import s3
from sbi_ray.storage.s3 import S3Store
from tests.support import servers
from tests.support.aws_stand_in import BUCKET, aws_stand_in

CONTENT = bytes(range(256)) * 20_000


def breaking(monkeypatch, error, meanwhile=lambda: None, given=1):
    """Every body breaks after `given` blocks. Returns the sizes of those that came through."""
    read, sizes = StreamingBody.read, []

    def read_then_break(body, size=None):
        body.blocks = getattr(body, "blocks", 0) + 1
        block = read(body, size)
        if block and body.blocks > given:
            meanwhile()
            raise error
        sizes.append(len(block))
        return block

    monkeypatch.setattr(StreamingBody, "read", read_then_break)
    return sizes


@pytest.mark.parametrize("error", [SSLError("bad record mac"), ssl.SSLError("decryption failed")])
def test_a_long_download_goes_on_where_it_broke(s3_uri, monkeypatch, error):
    (store := S3Store(s3_uri)).write("log", CONTENT)
    monkeypatch.setattr(s3, "_SECONDS_FOR_AN_OUTAGE", 0.1)
    sizes = breaking(monkeypatch, error, lambda: time.sleep(0.15))  # each outlasts our patience
    assert store.download("log", file := BytesIO())
    assert file.getvalue() == CONTENT
    assert sum(sizes) < len(CONTENT) + 10


def test_a_download_that_gets_nowhere_is_given_up(s3_uri, monkeypatch):
    (store := S3Store(s3_uri)).write("log", CONTENT)
    monkeypatch.setattr(s3, "_SECONDS_FOR_AN_OUTAGE", 0.2)
    breaking(monkeypatch, SSLError("bad record mac"), given=0)
    with pytest.raises(StorageError, match="Check the network"):
        store.download("log", BytesIO())


@pytest.mark.parametrize("new", [b"short", CONTENT[::-1]], ids=["shorter", "as long"])
def test_an_object_replaced_meanwhile_is_fetched_from_its_start(s3_uri, monkeypatch, new):
    (store := S3Store(s3_uri)).write("log", CONTENT)
    breaking(monkeypatch, SSLError("bad record mac"), lambda: store.write("log", new))
    assert store.read("log") == new


@pytest.mark.parametrize("code", ["ThrottlingException", "KMS.ThrottlingException", "SlowDown"])
def test_throttling_is_waited_out_whatever_its_status(code, monkeypatch):
    monkeypatch.delenv("AWS_ENDPOINT_URL")
    with aws_stand_in() as aws:
        aws.objects["a.csv"], aws.refusals["a.csv"] = b"log", (400, code, "Rate exceeded")
        monkeypatch.setattr(s3.time, "sleep", lambda _: aws.refusals.clear())
        assert S3Store(f"s3://{BUCKET}").read("a.csv") == b"log"


def test_a_worker_asks_again_for_its_credentials(s3_uri, tmp_path, monkeypatch):
    S3Store(s3_uri).write("log", b"rows")
    keys = {"Version": 1, "AccessKeyId": servers.ACCESS_KEY, "SecretAccessKey": servers.SECRET_KEY}
    (program := tmp_path / "credentials.py").write_text(
        f"import json, pathlib\nasked = pathlib.Path({str(tmp_path)!r})\n"
        "times = len(list(asked.glob('*.asked')))\n(asked / f'{times}.asked').touch()\n"
        f"assert times >= 3\nprint(json.dumps({keys}))\n"
    )
    (tmp_path / "config").write_text(
        f"[default]\ncredential_process = {sys.executable} {program}\n"
    )
    monkeypatch.setenv("AWS_CONFIG_FILE", str(tmp_path / "config"))
    monkeypatch.delenv("AWS_ACCESS_KEY_ID")
    monkeypatch.delenv("AWS_SECRET_ACCESS_KEY")
    with pytest.raises(StorageError, match="credentials"):  # a driver is told at once
        S3Store(s3_uri).read("log")
    assert S3Store(s3_uri, answers=True).read("log") == b"rows"


def test_a_directory_bucket_is_refused_by_name():
    with pytest.raises(InputError, match=r"directory bucket .* general purpose"):
        S3Store("s3://logs--use1-az4--x-s3/night")
