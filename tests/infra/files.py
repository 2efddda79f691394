"""The deployment files, parsed afresh on each call so that a test may break its copy."""

import json
import shlex
from pathlib import Path

import yaml

ROOT = Path(__file__).resolve().parents[2]
INFRA = ROOT / "infra"


def kubernetes_objects():
    paths = sorted((INFRA / "kubernetes").glob("*.yaml"))
    return [one for path in paths for one in yaml.safe_load_all(path.read_text())]


def kubernetes(kind):
    (found,) = (one for one in kubernetes_objects() if one["kind"] == kind)
    return found


def schedule_pod():
    return kubernetes("CronJob")["spec"]["jobTemplate"]["spec"]["template"]["spec"]


def launcher():
    return yaml.safe_load((INFRA / "aws/cluster.yaml").read_text())


def bucket_policy(name):
    return json.loads((INFRA / f"aws/{name}-bucket-policy.json").read_text())


def cron_command():
    """What the crontab has `ray exec` run on the head."""
    return shlex.split((INFRA / "aws/crontab").read_text(), comments=True)[-1]


def documented_command():
    """The submission that the manual shows."""
    lines = (ROOT / "docs/deploying.md").read_text().replace("\\\n", "").splitlines()
    return next(line.strip() for line in lines if line.startswith("    ray job submit"))
