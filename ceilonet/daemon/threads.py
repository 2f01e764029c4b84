"""An APScheduler executor whose jobs cannot hold up the end of the process."""

import threading
from typing import Any

from apscheduler.executors.base import BaseExecutor, run_job


class DetachedExecutor(BaseExecutor):  # type: ignore[misc]
    """Python waits at exit for a ThreadPoolExecutor's threads, even one stuck on a dead server."""

    def _do_submit_job(self, job: Any, run_times: list[Any]) -> None:
        def run() -> None:
            events = run_job(job, job._jobstore_alias, run_times, self._logger.name)
            self._run_job_success(job.id, events)

        threading.Thread(target=run, name="schedule", daemon=True).start()
