"""Comparing designs before an experiment, on made-up experiments."""
