import pytest

from sbi_ray import InputError
from sbi_ray.designs import load_design
from sbi_ray.designs.policies import policies
from tests.support.experiments import plan_for


@pytest.mark.parametrize(
    ("design", "message"),
    [
        ({}, "'policy' is missing"),
        ({"policy": "thomson"}, "Did you mean 'thompson'"),
        ({"policy": "thompson", "uniform_mx": 0.1}, "Did you mean 'uniform_mix'"),
        ({"policy": "thompson", "uniform_mix": 10}, "uniform_mix = 10: .* less than or equal to 1"),
        ({"policy": "thompson", "uniform_mix": float("nan")}, "uniform_mix = nan"),
        ({"policy": "greedy", "ucb_scale": 2}, "ucb_scale does not apply to the policy 'greedy'"),
        ({"policy": "ucb", "arms": ["a", "a"]}, "name each arm once"),
        ({"policy": "explore_then_commit", "explore_units": 5, "explore_batches": 1}, "only one"),
    ],
)
def test_bad_settings_are_refused_by_name(design, message):
    with pytest.raises(InputError, match=f"^my design: .*{message}"):
        load_design(design, "my design")


@pytest.mark.parametrize(
    ("design", "sizes", "binary", "message"),
    [
        ({"policy": "thompson", "model": "beta"}, [5], False, "needs outcomes of 0 or 1"),
        ({"policy": "thompson", "prior_alpha": 2, "outcome_sd": 1}, [5], True, "outcome_sd has no"),
        ({"policy": "explore_then_commit", "explore_batches": 1}, 5, True, "has no batches"),
        ({"policy": "ucb"}, 10**8, True, "add a batch column"),
    ],
)
def test_a_design_that_cannot_fit_the_log_is_refused(design, sizes, binary, message):
    with pytest.raises(InputError, match=message):
        plan_for(design, 2, sizes, binary)


def test_a_broken_file_is_named_with_its_line(tmp_path):
    (tmp_path / "design.toml").write_text('policy = "ucb"\nclip_decay = \n')
    with pytest.raises(InputError, match=r"design\.toml: is not valid TOML.*line 2"):
        load_design(tmp_path / "design.toml")


@pytest.mark.parametrize("policy", ["uniform", "explore_then_commit", "ucb", "greedy", "thompson"])
def test_a_design_survives_being_stored(policy):
    settings = {"policy": policy, "uniform_mix": 0.1, "arms": ["b", "a"]}
    assert policy in policies()
    assert load_design(settings).to_mapping() == settings
