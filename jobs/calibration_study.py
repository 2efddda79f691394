"""Measure coverage under every policy and on skewed outcomes, and the diagnostics' alarms."""

from studies.alarms import alarms
from studies.matrix import matrix
from studies.rare import rare
from studies.revenue import revenue
from studies.running import main

if __name__ == "__main__":
    main(
        __doc__,
        {"matrix": matrix, "rare": rare, "revenue": revenue, "alarms": alarms},
        "out/calibration",
    )
