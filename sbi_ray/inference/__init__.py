"""The statistics: pure functions of totals, with no Ray and no I/O."""
