"""Measure the coverage of intervals and decisions in hard cases, and the diagnostics."""

from studies.after_verdict import after_verdict
from studies.alarms import alarms
from studies.clusters import clusters
from studies.decision import decision
from studies.drift import drift
from studies.finding import finding
from studies.late import late
from studies.matrix import matrix
from studies.moving import moving
from studies.rare import rare
from studies.revenue import revenue
from studies.reweighting import reweighting
from studies.running import main
from studies.unknown import unknown
from studies.watching import watching

if __name__ == "__main__":
    parts = (
        matrix,
        rare,
        reweighting,
        drift,
        moving,
        unknown,
        decision,
        revenue,
        alarms,
        finding,
        clusters,
        watching,
        late,
        after_verdict,
    )
    main(__doc__, {part.__name__: part for part in parts}, "out/calibration")
