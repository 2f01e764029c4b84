"""The daemon, which watches the inboxes and decides when each job runs."""
