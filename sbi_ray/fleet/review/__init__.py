"""Looking back at stored runs: audits, and conclusions that changed."""
