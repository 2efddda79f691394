"""The value types that every other part shares."""
