"""Each file passes its validator, and each validator refuses a broken copy."""

import subprocess

import jsonschema
import kubernetes_validate
import pytest
import yaml
from ray.autoscaler._private.util import prepare_config, validate_config

from tests.infra import files
from tests.support.servers import program

KUBERNETES_VERSION = "1.34"
CORE_OBJECTS = [one for one in files.kubernetes_objects() if one["kind"] != "RayJob"]


def closed(schema):
    """The schema with unknown fields refused; as published, it lets misspellings through."""
    for child in (*schema.get("properties", {}).values(), schema.get("items")):
        if child:
            closed(child)
    if "properties" in schema and not schema.get("x-kubernetes-preserve-unknown-fields"):
        schema.setdefault("additionalProperties", False)
    return schema


@pytest.fixture(scope="module")
def rayjob_validator():
    path = files.ROOT.parent / "shared/schemas/ray.io_rayjobs.yaml"
    if not path.exists():
        pytest.skip("KubeRay's ray.io_rayjobs.yaml is not in ../shared/schemas")
    definition = yaml.load(path.read_text(), getattr(yaml, "CSafeLoader", yaml.SafeLoader))
    (version,) = (one for one in definition["spec"]["versions"] if one["name"] == "v1")
    return jsonschema.Draft4Validator(closed(version["schema"]["openAPIV3Schema"]))


def test_rayjob_against_kuberays_schema(rayjob_validator):
    job = files.kubernetes("RayJob")
    rayjob_validator.validate(job)

    cluster = job["spec"]["rayClusterSpec"]
    cluster["authOptions"]["mode"] = "tokens"
    cluster["workerGroupSpecs"][0]["template"]["spec"]["containers"][0]["resource"] = {}
    job["spec"]["backoffLimit"] = "0"
    refusals = [error.validator for error in rayjob_validator.iter_errors(job)]
    assert sorted(refusals) == ["additionalProperties", "enum", "type"]


@pytest.mark.parametrize("core", CORE_OBJECTS, ids=lambda one: one["kind"])
def test_core_kinds_against_kubernetes_schemas(core):
    kubernetes_validate.validate(core, KUBERNETES_VERSION, strict=True)
    broken = core | {"metadata": core["metadata"] | {"lables": {}}}
    with pytest.raises(kubernetes_validate.ValidationError, match="lables"):
        kubernetes_validate.validate(broken, KUBERNETES_VERSION, strict=True)


def test_launcher_file_against_rays_schema():
    config = prepare_config(files.launcher())
    validate_config(config)
    # Ray's defaults, merged in by now, would install other versions.
    assert config["head_setup_commands"] == config["worker_setup_commands"] == []
    with pytest.raises(jsonschema.ValidationError, match="max_worker'"):
        validate_config(config | {"max_worker": 1})


def test_launcher_nodes_against_the_ec2_api():
    """Ray's schema leaves node_config unchecked."""
    from botocore.session import Session
    from botocore.validate import ParamValidator

    request = Session().get_service_model("ec2").operation_model("RunInstances").input_shape

    def mistakes(node):
        report = ParamValidator().validate(node | {"MinCount": 1, "MaxCount": 1}, request)
        return report.generate_report()

    for node_type in files.launcher()["available_node_types"].values():
        assert not mistakes(node_type["node_config"])
        assert "MarketOptions" in mistakes(node_type["node_config"] | {"MarketOptions": {}})


def test_dockerfile_against_hadolint():
    def hadolint(text):
        command = [program("hadolint"), "--failure-threshold=style", "-"]
        return subprocess.run(command, input=text, capture_output=True, text=True)

    dockerfile = (files.INFRA / "Dockerfile").read_text()
    good, as_root = hadolint(dockerfile), hadolint(dockerfile + "USER root\n")
    assert good.returncode == 0, good.stdout
    assert as_root.returncode == 1
    assert "DL3002" in as_root.stdout


def test_workflow_against_actionlint():
    def actionlint(text):
        return subprocess.run(
            [program("actionlint"), "-"], input=text, capture_output=True, text=True
        )

    workflow = (files.ROOT / ".github/workflows/ci.yml").read_text()
    good, misspelt = actionlint(workflow), actionlint(workflow.replace("runs-on", "run-on"))
    assert good.returncode == 0, good.stdout
    assert misspelt.returncode == 1
    assert "run-on" in misspelt.stdout
