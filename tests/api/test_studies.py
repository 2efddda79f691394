"""`simulate` and `calibrate` give what their commands print."""

import io
import json
import pickle
from collections.abc import Sequence

import numpy as np
import pandas as pd
import pytest
from typer.testing import CliRunner

import sbi_ray
from sbi_ray.cli import app
from tests.support.fleets import DESIGN, THOMPSON

REVENUE = "revenue=2,2.2 sd=5"


@pytest.fixture
def printed(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "design.toml").write_text(DESIGN)

    def printed(command, flags, *more):
        done = CliRunner().invoke(app, [command, "--design", "design.toml", *flags.split(), *more])
        assert done.exit_code == 0, done.exception
        return done.stdout

    return printed


@pytest.mark.parametrize(
    ("flags", "keywords"),
    [
        (["--batches", "3x50", "--seed", "4"], {"batches": np.full(3, 50), "seed": 4}),
        (["--units", "60", "--sd", "2"], {"units": 6e1, "sd": 2}),
        (["--batches", "3x50", "--other", REVENUE], {"batches": "3x50", "other": REVENUE}),
        (
            ["--batches", "50,70", "--drift-profile", "1,0.5", "--experiments", "3"],
            {"batches": (50, 70), "drift_profile": [1, 0.5], "experiments": 3},
        ),
    ],
)
def test_a_made_up_log_is_the_commands_and_can_be_analysed(flags, keywords, printed):
    log = sbi_ray.simulate(THOMPSON, means=pd.Series([0.3, 0.4]), **keywords)
    written = pd.read_csv(io.StringIO(printed("simulate", "--means 0.3,0.4", *flags)))
    pd.testing.assert_frame_equal(log, written, check_dtype=False)
    assert len(sbi_ray.analyze(log, THOMPSON, method="wald")) == 2 * keywords.get("experiments", 1)


def test_a_calibration_is_the_commands(printed):
    scores = sbi_ray.calibrate(
        THOMPSON, means=[0.3, 0.4], batches=[50, 50], experiments=3, simulations=99, seed=2
    )
    flags = "--means 0.3,0.4 --batches 2x50 --experiments 3 --simulations 99 --seed 2"
    assert list(map(vars, scores)) == json.loads(printed("calibrate", flags, "--format", "json"))
    assert repr(scores) == printed("calibrate", flags).rstrip()
    assert isinstance(scores, Sequence)
    assert [score.method for score in scores[::-2]] == ["wald", "envelope"]
    assert list(pickle.loads(pickle.dumps(scores))) == list(scores)
    frame = scores.to_pandas()
    assert frame["width"].tolist() == [score.width for score in scores]
    assert frame["power"].dtype == float


def test_a_table_is_calibrated_as_its_file_is(printed):
    log = sbi_ray.simulate(THOMPSON, means=[0.3, 0.4], batches="3x100")
    log = log.rename(columns={"arm": "which"})
    log.to_csv("log.csv", index=False)
    scores = sbi_ray.calibrate(
        THOMPSON,
        log=log,
        columns={"arm": "which"},
        method="wald",
        drift_profile="log",
        experiments=5,
    )
    flags = "--log log.csv --column arm=which --method wald --drift-profile log --experiments 5"
    assert list(map(vars, scores)) == json.loads(printed("calibrate", flags, "--format", "json"))


@pytest.mark.parametrize("function", [sbi_ray.simulate, sbi_ray.calibrate])
@pytest.mark.parametrize(
    ("keywords", "message"),
    [
        ({"means": []}, "true means are missing"),
        ({"means": {"a": 0.1, "b": 0.2}}, "means .*give a list"),
        ({"means": [0.1, None]}, "means .*give a list"),
        ({"batches": 14}, "give each batch's size"),
        ({"batches": [50, 0.5]}, "batches = 0.5: give a whole number"),
        ({"batches": None, "units": "many"}, "units = 'many': give a whole number"),
        ({"experiments": 0}, "experiments = 0: .* from 1 to 1,000,000"),
        ({"seed": -1}, "seed = -1"),
        ({"drift_profile": [1, -1]}, "positive multipliers"),
        ({"design": None}, "design: give settings"),
    ],
)
def test_bad_input_is_refused(function, keywords, message):
    with pytest.raises(sbi_ray.InputError, match=message):
        function(**{"design": THOMPSON, "means": [0.3, 0.4], "batches": [50]} | keywords)


def test_calibrate_refuses_what_it_cannot_use():
    with pytest.raises(sbi_ray.InputError, match="Did you mean 'experiments'"):
        sbi_ray.calibrate(THOMPSON, means=[0.3, 0.4], batches=[50], experiment=5)
    with pytest.raises(sbi_ray.InputError, match="not both"):
        sbi_ray.calibrate(THOMPSON, means=np.array([0.3, 0.4]), log=pd.DataFrame())
