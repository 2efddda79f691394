"""What no schema checks: that the files are safe, and agree with each other and the code."""

import re
import shlex
import tomllib
from fnmatch import fnmatchcase

from tests.infra import files

ACTIONS = {
    "get_object": "s3:GetObject",
    "head_object": "s3:GetObject",
    "put_object": "s3:PutObject",
    "delete_object": "s3:DeleteObject",
    "list_objects_v2": "s3:ListBucket",
}


def test_tokens_are_on_and_the_dashboard_is_not_exposed():
    cluster, launcher = files.kubernetes("RayJob")["spec"]["rayClusterSpec"], files.launcher()
    assert cluster["authOptions"]["mode"] == launcher["auth_mode"] == "token"
    head = cluster["headGroupSpec"]
    assert (head["serviceType"], head["enableIngress"]) == ("ClusterIP", False)
    assert "--dashboard-host=127.0.0.1" in launcher["head_start_ray_commands"][-1].split()
    policy = files.kubernetes("NetworkPolicy")["spec"]
    assert policy["podSelector"] == {}
    assert all(rule["from"] for rule in policy["ingress"])


def test_every_node_has_a_machine_image_that_aws_keeps_current():
    nodes = files.launcher()["available_node_types"].values()
    (image,) = {node["node_config"]["ImageId"] for node in nodes}
    assert re.fullmatch(r"resolve:ssm:/aws/service/.*/x86_64/.*ubuntu.*/latest/ami-id", image)


def test_no_file_holds_a_secret():
    paths = [*files.INFRA.rglob("*"), *(files.ROOT / "jobs/examples").iterdir()]
    secret = r"RAY_AUTH_TOKEN|AWS_SECRET|AKIA|PRIVATE KEY|kind: Secret"
    assert [path for path in paths if path.is_file() and re.search(secret, path.read_text())] == []


def test_rayjob_names_the_images_ray():
    version = files.kubernetes("RayJob")["spec"]["rayClusterSpec"]["rayVersion"]
    assert f"ray=={version}" in (files.ROOT / "constraints.txt").read_text().splitlines()


def test_what_the_image_copies_exists_and_is_not_ignored():
    lines = (files.INFRA / "Dockerfile").read_text().splitlines()
    copied = {name for line in lines if line.startswith("COPY") for name in line.split()[1:-1]}
    ignored = (files.ROOT / ".dockerignore").read_text().splitlines()
    assert copied == {line[1:] for line in ignored if line.startswith("!")}
    assert all((files.ROOT / name).exists() for name in copied)


def grants(policy):
    return {
        (one["Principal"]["AWS"].rpartition("/")[2], action, one["Resource"].rpartition(":")[2])
        for one in files.bucket_policy(policy)["Statement"]
        if one["Effect"] == "Allow"
        for action in one["Action"]
    }


def test_results_policy_grants_the_calls_that_the_store_makes_and_no_more():
    calls = re.findall(r"_client\.(\w+)\(", (files.ROOT / "sbi_ray/storage/s3.py").read_text())
    for command in (files.kubernetes("RayJob")["spec"]["entrypoint"], files.cron_command()):
        words = shlex.split(command)
        out = words[words.index("--out") + 1].removeprefix("s3://")
        assert grants("results") == {
            ("sbi-ray-head", ACTIONS[call], out.split("/")[0] if "list" in call else f"{out}/*")
            for call in calls
        }


def test_logs_policy_only_lets_the_manifests_logs_be_listed_and_read():
    (entry,) = tomllib.loads((files.ROOT / "jobs/examples/nightly.toml").read_text())["experiments"]
    bucket, _, prefix = entry["log"].removeprefix("s3://").partition("/")
    assert grants("logs") == {
        ("sbi-ray-head", "s3:ListBucket", bucket),
        ("sbi-ray-worker", "s3:GetObject", f"{bucket}/{prefix}*"),
    }
    listing = files.bucket_policy("logs")["Statement"][0]
    assert fnmatchcase(prefix, listing["Condition"]["StringLike"]["s3:prefix"])
