"""The daemon: watcher, scheduler, jobs and health."""
