"""Noticing misreadings: totals among the rows, repeated units, and mistaken columns."""
