"""Which nulls to test, and the interval that their tests give."""
