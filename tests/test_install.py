"""Installed outside the checkout, from a wheel or a git URL, the package runs the main job."""

import shutil
import subprocess
import sys
import sysconfig
import venv
from pathlib import Path

import pytest

from tests.support.commands import rows
from tests.support.fleets import write_log, write_manifest

CHECKOUT = Path(__file__).resolve().parents[1]


def call(*command, cwd):
    done = subprocess.run(command, cwd=cwd, capture_output=True, text=True)
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stdout.strip()


def copy_of_checkout(folder):
    for name in ("pyproject.toml", "README.md", "LICENSE", ".gitignore"):
        shutil.copy(CHECKOUT / name, folder)
    shutil.copytree(CHECKOUT / "sbi_ray", folder / "sbi_ray")


def wheel(folder):
    call(sys.executable, "-m", "build", "--wheel", "--no-isolation", cwd=folder)
    (built,) = folder.glob("dist/*.whl")
    return built


def git_url(folder):
    identity = ["-c", "user.name=Test", "-c", "user.email=test@example.invalid"]
    call("git", "init", cwd=folder)
    call("git", "add", ".", cwd=folder)
    call("git", *identity, "commit", "--no-gpg-sign", "--no-verify", "-m", "Release", cwd=folder)
    return f"git+{folder.as_uri()}"


def environment_with_our_dependencies(folder):
    """Its Python. The path file lends our packages, but does not run our editable install's."""
    venv.create(folder, symlinks=True)
    (packages,) = folder.glob("lib/*/site-packages")
    (packages / "borrowed.pth").write_text(sysconfig.get_path("purelib"))
    return folder / "bin" / "python"


@pytest.mark.parametrize("package", [wheel, git_url])
def test_the_main_job_runs(package, tmp_path):
    (source := tmp_path / "source").mkdir()
    copy_of_checkout(source)
    python = environment_with_our_dependencies(tmp_path / "venv")
    options = ["--no-deps", "--no-index", "--no-build-isolation", "--ignore-installed"]
    call(python, "-m", "pip", "install", *options, package(source), cwd=tmp_path)
    shutil.rmtree(source)
    imported = call(python, "-c", "import sbi_ray; print(sbi_ray.__file__)", cwd=tmp_path)
    assert Path(imported).is_relative_to(tmp_path / "venv")

    log = write_log(tmp_path / "trial.csv")
    manifest = write_manifest(tmp_path, 'log = "trial.csv"')
    installed = {"program": python.with_name("sbi-ray"), "cwd": tmp_path}
    printed = rows("run", manifest, "--out", "out", "--workers", 1, **installed)
    options = ["--design", tmp_path / "design.toml", "--seed", 7, "--simulations", 200]
    assert [row["status"] for row in printed] == ["ok"] * 3
    assert printed == rows("analyze", log, *options)
