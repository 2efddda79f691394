# Uploads the entry point and the manifests. sbi-ray itself is already on every node.
# The path is relative to where `ray job submit` is run: the top of the checkout.
working_dir: jobs
env_vars:
  # Time to save a checkpoint after `ray job stop`, which otherwise kills after 3 seconds.
  RAY_JOB_STOP_WAIT_TIME_S: "30"
