"""Running jobs on Ray: the cluster, shards, actors and the driver's loop."""
