"""Regions, archives, Object Lock and refusals, with real botocore against a stand-in."""

from io import BytesIO

import pytest

from sbi_ray.errors import InputError, StorageError
from sbi_ray.fleet.failures import recorded
from sbi_ray.storage.s3 import S3Store
from tests.support.aws_stand_in import BUCKET, aws_stand_in

URI = f"s3://{BUCKET}"
ARCHIVED = (403, "InvalidObjectState", "Not valid for this storage class")
DENIED = (403, "AccessDenied", "An explicit deny in a resource-based policy")


@pytest.fixture
def aws(monkeypatch):
    with aws_stand_in() as server, monkeypatch.context() as patch:
        patch.delenv("AWS_ENDPOINT_URL")
        server.objects["a.csv"] = b"log"
        yield server


def test_a_worker_follows_the_redirect_to_the_buckets_region(aws):
    driver = S3Store(URI)
    assert (list(driver.starting_with("")), driver.endpoint) == (["a.csv"], None)
    assert S3Store(URI, driver.endpoint).download("a.csv", file := BytesIO())
    assert file.getvalue() == b"log"
    # What becomes of a worker that is handed the endpoint that boto3 chose.
    with pytest.raises(StorageError, match=r"PermanentRedirect.*AWS_DEFAULT_REGION"):
        S3Store(URI, "https://s3.amazonaws.com").read("a.csv")


@pytest.mark.parametrize("way", ["AWS_ENDPOINT_URL", "AWS_ENDPOINT_URL_S3", "profile", "argument"])
def test_an_endpoint_that_the_user_set_is_passed_on(aws, monkeypatch, tmp_path, way):
    endpoint = f"http://127.0.0.1:{aws.server_port}"
    with monkeypatch.context() as patch:
        if way == "profile":
            (tmp_path / "config").write_text(f"[default]\nendpoint_url = {endpoint}\n")
            patch.setenv("AWS_CONFIG_FILE", str(tmp_path / "config"))
        elif way != "argument":
            patch.setenv(way, endpoint)
        assert S3Store(URI, endpoint if way == "argument" else None).endpoint == endpoint


@pytest.mark.parametrize("refusal", [ARCHIVED, DENIED], ids=["archived", "denied"])
def test_an_unreadable_log_fails_its_experiment_and_an_unreadable_result_the_run(aws, refusal):
    aws.refusals["a.csv"], store, failures = refusal, S3Store(URI), []
    with pytest.raises(InputError, match=refusal[1]):
        store.download("a.csv", BytesIO())
    with recorded("a", failures):
        store.download("a.csv", BytesIO())
    assert (
        f"{URI}/a.csv: S3 answered {refusal[1]} to GetObject ({refusal[2]})" in failures[0].reason
    )
    assert "credentials" not in failures[0].reason
    with pytest.raises(StorageError, match=refusal[2]):
        store.read("a.csv")


@pytest.mark.parametrize(
    ("code", "blamed"), [("ExpiredToken", True), ("RequestTimeTooSkewed", False), ("Novel", False)]
)
def test_other_refusals_stop_the_run_in_s3s_own_words(aws, code, blamed):
    aws.refusals["a.csv"] = (400, code, "Its own words.")
    with pytest.raises(StorageError, match=rf"{code} to GetObject \(Its own words\)") as refusal:
        S3Store(URI).download("a.csv", BytesIO())
    assert ("credentials" in str(refusal.value)) == blamed


def test_every_write_works_under_object_lock_and_deleting_twice_is_no_error(aws):
    store = S3Store(URI)
    store.check()
    store.write("written", b"1")
    assert store.create("created", b"2")
    store.swap("written", b"1", b"3")
    for _ in range(2):
        store.delete("a.csv")
    assert aws.objects == {"written": b"3", "created": b"2"}


@pytest.mark.parametrize("answer", [(501, "NotImplemented", ""), (412, "PreconditionFailed", "")])
def test_swapping_works_on_servers_that_lack_or_misread_conditions(aws, answer, monkeypatch):
    monkeypatch.setattr("sbi_ray.storage.s3._CONFLICT_ATTEMPTS", 2)
    aws.answer_to_conditions, store = answer, S3Store(URI)
    store.swap("a.csv", b"log", b"new")
    store.swap("a.csv", b"log", b"late")
    assert aws.objects == {"a.csv": b"new"}
