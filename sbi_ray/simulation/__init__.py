"""Running a design again: arm distributions in, per-arm totals of trajectories out."""
