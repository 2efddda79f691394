"""One sample of trajectories for many nulls: how many to draw where, and weighing them."""
