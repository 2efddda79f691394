"""Finding a log's files, and deciding which of them belong together."""
