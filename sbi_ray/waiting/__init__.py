"""What a user is told of a long job: how long it takes, what would shorten it, and progress."""
