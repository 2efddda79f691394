"""From a manifest to the jobs that must be computed."""
