"""The right-to-work experiment, beside the intervals that its authors published."""

from functools import partial
from pathlib import Path
from statistics import NormalDist

import pandas as pd
from matplotlib.figure import Figure

import sbi_ray
from studies.running import LEVEL, Study

METHODS = ("envelope", "optimism", "aipw_constant", "bernstein_sequence")


def _intervals(log: Path, method: str) -> pd.DataFrame:
    design = {"policy": "thompson", "uniform_mix": 0.1}
    options = {"method": method, "confidence_level": LEVEL, "simulations": 20_000, "workers": 1}
    return sbi_ray.analyze(log, design, drift="none", **options).to_pandas()  # type: ignore[arg-type]


def real(study: Study) -> None:
    if not (log := study.right_to_work):
        print("The real experiment is left out: give --right-to-work with its log.\n")
        return
    tables = list(study.map(partial(_intervals, log.absolute()), METHODS))
    if (path := log.with_name(f"{log.stem}_published.csv")).exists():
        # Published at 95%, so recomputed at our level from their standard errors.
        theirs = pd.read_csv(path)
        reach = NormalDist().inv_cdf((1 + LEVEL) / 2) * theirs.std_error
        tables.append(
            theirs.assign(
                method="published", lower=theirs.estimate - reach, upper=theirs.estimate + reach
            )
        )
    table = pd.concat(tables)[["method", "arm", "estimate", "lower", "upper"]]
    study.save("real", table)
    table["width"] = table.upper - table.lower
    study.show(
        "Widths of the right-to-work intervals",
        table.pivot_table("width", "arm", "method", sort=False),
    )

    figure = Figure(figsize=(7, 5.5), layout="constrained")
    axes, arms = figure.subplots(), list(table.arm.unique())
    for offset, (method, own) in enumerate(table.groupby("method", sort=False)):
        heights = own.arm.map(arms.index) + 0.15 * (offset - 2)
        axes.hlines(heights, own.lower, own.upper, f"C{offset}", label=str(method))
        axes.plot(own.estimate, heights, f"C{offset}.")
    axes.set_yticks(range(len(arms)), arms)
    axes.invert_yaxis()
    axes.set_xlabel("support, with 90% intervals")
    figure.legend(loc="outside lower center", ncols=3, frameon=False)
    figure.savefig(study.out / "right-to-work.png", dpi=100)
