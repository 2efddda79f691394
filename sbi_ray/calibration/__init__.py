"""Measuring the methods on experiments whose truth is known."""
