"""Turning the wanted rows' cells into labels, numbers and times."""
