"""Small generated logs, and manifests for them."""

from datetime import UTC, datetime

from sbi_ray.designs import load_design
from sbi_ray.fleet.planning.watching import Tonight
from sbi_ray.fleet.planning.workload import read_logs
from sbi_ray.logs.writing import to_table
from sbi_ray.simulation.made_up import simulate_experiment
from sbi_ray.storage.saved import SavedWork

THOMPSON = {"policy": "thompson", "uniform_mix": 0.1}
DESIGN = 'policy = "thompson"\nuniform_mix = 0.1\n'


def experiment(name, means=(0.3, 0.4, 0.5), seed=0):
    return simulate_experiment(load_design(THOMPSON), means, [100] * 4, name=name, seed=seed)


def log_frame(experiment):
    return to_table(experiment).to_pandas()


def write_log(path, **options):
    path.parent.mkdir(parents=True, exist_ok=True)
    frame = log_frame(experiment(path.stem, **options)).drop(columns="experiment")
    (frame.to_parquet if path.suffix == ".parquet" else frame.to_csv)(path, index=False)
    return path


def write_manifest(folder, *entries, defaults="simulations = 200\nseed = 7"):
    """A manifest whose entries, each given as lines of TOML, share a Thompson design."""
    (folder / "design.toml").write_text(DESIGN)
    tables = "".join(f"\n[[experiments]]\n{entry}\n" for entry in entries)
    path = folder / "manifest.toml"
    path.write_text(f'[defaults]\ndesign = "design.toml"\n{defaults}\n{tables}', encoding="utf-8")
    return path


def run_in_turn(calls):
    return (call.function(*call.arguments) for call in calls)


def read_here(listed, workload, run=run_in_turn, store=None, **how):
    """A night's reading, with the tasks carried out in this process."""
    with SavedWork.opened(store, **how) as saved:
        read_logs(listed, workload, run, lambda *_: None, saved, Tonight(datetime.now(UTC), {}))
        saved.tidy()
    return workload
