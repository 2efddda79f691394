"""Measure coverage under every policy, rare or skewed outcomes and drift, and the diagnostics."""

from studies.alarms import alarms
from studies.drift import drift
from studies.finding import finding
from studies.matrix import matrix
from studies.rare import rare
from studies.revenue import revenue
from studies.running import main

if __name__ == "__main__":
    parts = {
        "matrix": matrix,
        "rare": rare,
        "drift": drift,
        "revenue": revenue,
        "alarms": alarms,
        "finding": finding,
    }
    main(__doc__, parts, "out/calibration")
