"""Many experiments on Ray: the manifest, shards, the actors and the driver's loop."""
