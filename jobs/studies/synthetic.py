"""The paper's synthetic set-ups: coverage, width and error of whole intervals."""

from itertools import product

import pandas as pd
from matplotlib.figure import Figure

from sbi_ray.calibration.setups import stated_setup
from sbi_ray.designs import load_design
from studies.running import STANDINGS, Study

EXPERIMENTS, SIMULATIONS = 500, 399
POLICIES, HORIZONS = ("ucb", "greedy"), (200, 400, 800, 1600)
AIPW = ["aipw_constant", "aipw_two_point"]
METHODS = ["envelope", "optimism", *AIPW, "wald", "bernstein_sequence"]


def synthetic(study: Study) -> None:
    tables = []
    for seed, (policy, standing, horizon) in enumerate(product(POLICIES, STANDINGS, HORIZONS)):
        design = load_design({"policy": policy, "clip_decay": 0.7})
        setup = stated_setup(design, STANDINGS[standing], units=horizon)
        scores = study.scores(
            setup, EXPERIMENTS, method=METHODS, simulations=SIMULATIONS, seed=seed, drift="none"
        )
        tables.append(
            scores.assign(policy=policy, standing=standing, T=horizon, mse=scores.rmse**2)
        )
    study.save("synthetic", table := pd.concat(tables))

    widths = table.pivot_table("width", ["policy", "standing", "T"], "method", sort=False)
    narrowing = 1 - widths[["envelope", "optimism"]].div(widths[AIPW].min(axis=1), axis=0)
    means = table.groupby(["policy", "method"], sort=False)
    summary = means.agg(
        coverage=("coverage", "mean"),
        lowest=("coverage", "min"),
        width=("width", "mean"),
        rmse=("rmse", "mean"),
    )
    study.show("Over the twelve set-ups of each clipped policy", summary)
    study.show(
        "Narrower than the narrower AIPW interval, by",
        narrowing.groupby(["policy", "standing"], sort=False).mean(),
    )
    print(f"On average envelope is {narrowing.envelope.mean():.1%} narrower.\n")
    for policy in POLICIES:
        _figure(table[table.policy == policy]).savefig(study.out / f"clipped-{policy}.png", dpi=100)


def _figure(table: pd.DataFrame) -> Figure:
    figure = Figure(figsize=(9, 7), layout="constrained")
    grid = figure.subplots(3, 3, sharex=True, sharey="row")
    for (row, measure), (column, standing) in product(
        enumerate(("coverage", "width", "mse")), enumerate(STANDINGS)
    ):
        axes = grid[row, column]
        for method in METHODS:
            own = table[(table.method == method) & (table.standing == standing)]
            axes.plot(own["T"], own[measure], marker=".", label=method)
        axes.set_xscale("log")
        axes.set_xticks(HORIZONS, map(str, HORIZONS))
        axes.set_xticks([], minor=True)
        axes.set(ylabel=measure, xlabel="T", yscale="log" if measure == "mse" else "linear")
        axes.label_outer()
        if row == 0:
            axes.set_title(f"target arm {standing}")
            axes.axhline(0.9, color="0.5", linestyle=":")
    figure.legend(
        *grid[0, 0].get_legend_handles_labels(), loc="outside lower center", ncols=6, frameon=False
    )
    return figure
