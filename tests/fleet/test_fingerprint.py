"""An experiment is reused only if nothing that its results depend on has changed."""

from dataclasses import fields, replace
from types import SimpleNamespace

import numpy as np
import pytest

from sbi_ray.core.experiment import ClusterShape, Experiment, Metric, PeriodLabel, Weighted
from sbi_ray.core.histogram import Histogram
from sbi_ray.core.maturity import Maturity
from sbi_ray.core.notices import Code, Notice
from sbi_ray.core.serialisation import digest, serialised
from sbi_ray.designs import load_design
from sbi_ray.designs.modifiers import MODIFIERS
from sbi_ray.designs.policies import policies
from sbi_ray.fleet.jobs import fingerprint
from sbi_ray.inference.settings import Settings
from sbi_ray.storage import tables

COUNTS = np.array([[3, 0], [1, 2], [5, 5]])
HISTOGRAMS = (Histogram(np.array([0, 2.5]), np.array([8.0, 1])),) * 2
WEIGHTED = Weighted(*(COUNTS * factor for factor in (2.0, 0.1, 4.0, 0.3, 5.0)))
REWARD = Metric("revenue", COUNTS * 1e9 + 0.1, COUNTS / 3, False, HISTOGRAMS, weighted=WEIGHTED)
EXPERIMENT = Experiment(
    "full",
    ("a", "b"),
    COUNTS,
    REWARD,
    other_metrics=(Metric("clicks", COUNTS * 0.5, COUNTS / 4, True),),
    co_moments=COUNTS[..., None] / 7,
    period_labels=(PeriodLabel(0, "2025-03-01"),),
    label_times=(1e9,),
    open_arms=COUNTS > 0,
    probabilities=COUNTS / COUNTS.sum(axis=1, keepdims=True),
    notes=(Notice.of(Code.REPEATED_UNITS, "a note"),),
    reading="a line",
    clusters=(ClusterShape(True, False, COUNTS[1], COUNTS[2], COUNTS[..., None] * [1.0, 2, 3]),),
)
MATURITY = Maturity(7, 86_400.0, np.array([0, 0, 1]), np.arange(24.0).reshape(3, 2, 2, 2))
EXPERIMENT = replace(EXPERIMENT, maturity=MATURITY)
EXPERIMENT = replace(EXPERIMENT, other_windows=(EXPERIMENT,))
EXPERIMENT = replace(EXPERIMENT, segments=(EXPERIMENT,))
UNIFORM, DEFAULTS = load_design({"policy": "uniform"}), Settings()
CUSTOM = "tests.support.own_policies:epsilon_greedy"
# Each setting is tried with these, and must accept at least two.
VALUES = [
    *(0.3, 0.4, 0.6, 0.7, 1, 2, True, False, [5], [6], {"x": 1}, {"x": 2}, "0:1:5", "0:1:6"),
    *({"x": 0.1}, {"x": 0.2}, [{"units": 1}, {}], [{"units": 2}, {}]),
    *("2025-03-01", "2025-03-02"),
    *(CUSTOM, CUSTOM.replace("epsilon_greedy", "returns_one_row")),
]


def print_of(experiment=EXPERIMENT, design=UNIFORM, settings=DEFAULTS):
    return fingerprint(SimpleNamespace(experiment=experiment, design=design, settings=settings))


def changed(value):
    """The value with each of its parts changed in turn."""
    if isinstance(value, Experiment | Metric):
        for name in (field.name for field in fields(value) if field.compare):
            own = getattr(value, name)
            assert own is not None or name in ("histograms", "weighted"), name
            yield from (replace(value, **{name: other}) for other in changed(own))
    elif isinstance(value, tuple):
        for other in changed(value[0]) if value else ():
            yield (
                type(value)(other, *value[1:]) if hasattr(value, "_fields") else (other, *value[1:])
            )
    elif isinstance(value, np.ndarray):
        (other := value.copy()).flat[-1] = not value.flat[-1]
        yield other
    elif value is not None:
        yield value + "!" if isinstance(value, str) else not value


def test_every_field_of_an_experiment_changes_the_fingerprint():
    worded = {"notes": EXPERIMENT.notes, "reading": EXPERIMENT.reading}
    prints = [
        print_of(other)
        for other in (*changed(EXPERIMENT), replace(EXPERIMENT, notes=()))
        if not other.notes or all(getattr(other, name) == same for name, same in worded.items())
    ]
    assert len({print_of(), *prints}) == len(prints) + 1 > len(fields(Experiment)) + 4


def test_the_readers_words_do_not_change_the_fingerprint():
    reworded = (Notice.of(Code.REPEATED_UNITS, "other words"),)
    assert print_of(replace(EXPERIMENT, notes=reworded, reading="")) == print_of()
    assert print_of(replace(EXPERIMENT, notes=(Notice.of(Code.TOTAL_ROW, "a note"),))) != print_of()


def test_every_field_of_an_experiment_is_stored():
    table = tables.experiments_table([(EXPERIMENT, {}, {}, "")])
    (stored,) = tables.experiments_from(tables.from_parquet(tables.to_parquet(table)))
    assert digest(serialised(stored.experiment)) == digest(serialised(EXPERIMENT))


def variants(model, name, build):
    """What `build` makes of each value that the setting accepts."""
    schema = str(model.model_json_schema()["properties"][name])
    words = [word for word in schema.split("'") if word.isidentifier()]
    made = {}
    for value in (*VALUES, *words):
        try:
            part = model.model_validate(NEEDED.get(model.__name__, {}) | {name: value})
        except ValueError:
            continue
        made[repr(getattr(part, name))] = build(part)
    assert len(made) > 1 or "const" in schema, f"no two values of {name} are known"
    return list(made.values())


NEEDED = {
    "ControlAugmented": {"control": "a"},
    "Custom": {"function": CUSTOM},
    "Settings": {"method": "optimism", "reference": "a"},
}


@pytest.mark.parametrize("model", [*policies().values(), *MODIFIERS, Settings])
def test_every_setting_changes_the_fingerprint(model):
    def build(part):
        if model is Settings:
            return print_of(settings=part)
        place = {"modifiers": (part,)} if model in MODIFIERS else {"policy": part}
        return print_of(design=replace(UNIFORM, **place))

    for name in model.model_fields:
        prints = variants(model, name, build)
        assert len(set(prints)) == len(prints), name


def test_the_policy_and_the_declared_arms_change_the_fingerprint():
    designs = [{"policy": "uniform"}, {"policy": "ucb"}, {"policy": "ucb", "arms": ["a", "b"]}]
    assert len({print_of(design=load_design(design)) for design in designs}) == 3
