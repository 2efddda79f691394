"""The measurements behind docs/calibration.md and docs/paper.md."""
