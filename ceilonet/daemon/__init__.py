"""When things happen: the watcher, the schedule and the service."""
