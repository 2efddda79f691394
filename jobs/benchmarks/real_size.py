"""A company's logs: whole commands beside release 0.2.0, tea-tasting on Polars, and DuckDB."""

import sys
from collections.abc import Iterator
from functools import partial
from pathlib import Path

from benchmarks.lakes import METRICS, write_day, write_experiment
from benchmarks.measuring import Figure, Usage, growth, in_turns, speed_up, usage
from benchmarks.processes import COMMAND, run_fleet, write_fleet
from benchmarks.releases import running_in

ROWS, DAYS, ROWS_A_DAY, EXPERIMENTS_A_DAY = 10_000_000, 20, 1_500_000, 50
UNIFORM = 'policy = "uniform"\n'
PEER = """
import sys, polars, tea_tasting
log, *metrics = sys.argv[1:]
rows = polars.scan_csv(log) if log.endswith(".csv") else polars.scan_parquet(log)
experiment = tea_tasting.Experiment({name: tea_tasting.Mean(name) for name in metrics})
print(experiment.analyze(rows, control="control", all_variants=True))
"""
LIMIT = """
import sys, duckdb
log, *metrics = sys.argv[1:]
moments = ", ".join(f"avg({name}), var_samp({name})" for name in metrics)
connection = duckdb.connect(config={"autoinstall_known_extensions": False})
query = f"SELECT day, variant, count(*), {moments} FROM '{log}' GROUP BY ALL"
print(connection.sql(query).fetchall())
"""


def _analyze(log: Path, release: Path | None = None) -> Usage:
    (design := log.with_name("uniform.toml")).write_text(UNIFORM)
    options = [f"--design={design}", "--reference=control", "--column=outcome=converted"]
    options += [f"--metric={name}" for name in METRICS]
    return usage([*COMMAND, "analyze", log, *options], **running_in(release))


def _other(program: str, log: Path) -> Usage:
    return usage([sys.executable, "-c", program, log, "converted", *METRICS])


def _beside(ours: Usage, peer: Usage, limit: Usage) -> str:
    named = {"sbi-ray": ours, "tea-tasting": peer, "DuckDB": limit}.items()
    return "; ".join(
        f"{name} {one.seconds:.1f} s, {one.peak_bytes / 1e6:,.0f} MB" for name, one in named
    )


def unit_rows(folder: Path, baseline: Path) -> Iterator[Figure]:
    for release in (baseline, None):  # compiles the kernels
        _analyze(write_experiment(folder / "few.csv", 10_000), release)
    for kind, target in (("parquet", 5), ("csv", 3)):
        log = write_experiment(folder / f"units.{kind}", ROWS)
        theirs, ours, peer, limit = in_turns(
            partial(_analyze, log, baseline),
            partial(_analyze, log),
            *(partial(_other, program, log) for program in (PEER, LIMIT)),
        )
        log.unlink()
        work = f"`analyze`: {ROWS:,} rows of {kind}, with ids and nine metrics"
        yield speed_up(f"{work}, beside 0.2.0", theirs.seconds, ours.seconds, "s", target)
        yield Figure(work, _beside(ours, peer, limit))


def ten_times_the_rows(folder: Path) -> Iterator[Figure]:
    _analyze(write_experiment(folder / "few.parquet", 10_000))  # compiles the kernels
    small = _analyze(write_experiment(log := folder / "units.parquet", ROWS))
    write_experiment(log, 10 * ROWS)
    others = (partial(_other, program, log) for program in (PEER, LIMIT))
    ours, peer, limit = in_turns(partial(_analyze, log), *others)
    log.unlink()
    met = ours.seconds < peer.seconds and ours.peak_bytes <= 500e6
    work = f"`analyze`: {10 * ROWS:,} rows of Parquet"
    yield Figure(work, _beside(ours, peer, limit), "ahead of tea-tasting, within 500 MB", met)
    yield growth("Its memory at ten times the rows", small.peak_bytes, ours.peak_bytes)


def _memory(what: str, small: Usage, large: Usage) -> Iterator[Figure]:
    yield growth(f"The driver's memory at ten times the {what}", small.peak_bytes, large.peak_bytes)
    yield growth("The largest worker's", small.worker_bytes, large.worker_bytes)


def one_more_day(folder: Path, baseline: Path) -> Iterator[Figure]:
    (lake := folder / "lake").mkdir()
    (lake / "design.toml").write_text(UNIFORM)
    (manifest := lake / "manifest.toml").write_text(
        '[[experiments]]\nlog = "days"\ndesign = "design.toml"\nreference = "control"\n'
        'metric = "revenue"\ncolumns.outcome = "converted"\n'
    )
    ours, theirs = (
        partial(run_fleet, manifest, 2, release, lake / name)
        for release, name in ((None, "ours"), (baseline, "theirs"))
    )
    for day in range(DAYS // 10):
        write_day(lake / "days", day, ROWS_A_DAY, EXPERIMENTS_A_DAY)
    theirs()  # these two compile the kernels
    ours()
    few = run_fleet(manifest)
    for day in range(DAYS // 10, DAYS):
        write_day(lake / "days", day, ROWS_A_DAY, EXPERIMENTS_A_DAY)
    first = run_fleet(manifest)
    ours()
    # Every experiment has changed, so 0.2.0 would gain nothing from a run on the twenty.
    write_day(lake / "days", DAYS, ROWS_A_DAY, EXPERIMENTS_A_DAY)
    slow, fast = theirs(), ours()
    work = f"`run` on {DAYS} daily files of {ROWS_A_DAY:,} rows"
    yield speed_up(f"{work}, the night after one more", slow.seconds, fast.seconds, "s", 3)
    yield Figure(f"{work}, from nothing", f"{first.seconds:.1f} s")
    saved = sum(path.stat().st_size for path in (lake / "ours" / "saved").iterdir())
    yield Figure("Its saved work", f"{saved / 1e6:.0f} MB")
    yield from _memory("files", few.used, first.used)


def unchanged_night(folder: Path, baseline: Path, experiments: int = 2000) -> Iterator[Figure]:
    """Few simulations make the first night short, and change nothing in the second."""
    few, many = (
        write_fleet(folder / f"fleet-{size}", size, "simulations = 200\n")
        for size in (experiments // 10, experiments)
    )
    nights = [
        partial(run_fleet, many, 2, release, folder / name)
        for release, name in ((baseline, "their-nights"), (None, "our-nights"))
    ]
    first = [night() for night in nights]
    theirs, ours = in_turns(lambda: nights[0]().used, lambda: nights[1]().used)
    work = f"An unchanged night of {experiments:,} experiments"
    yield speed_up(work, theirs.seconds, ours.seconds, "s", 3)
    yield Figure("Its first night", f"{first[1].seconds:.0f} against {first[0].seconds:.0f} s")
    yield from _memory("experiments", run_fleet(few).used, first[1].used)
