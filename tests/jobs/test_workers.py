import os
import time

import pytest

from ceilonet.jobs.running.workers import JobError, WorkerLost, WorkerPool


@pytest.mark.slow
def test_crash_hang_and_error_cost_that_job_alone():
    pool = WorkerPool(1, timeout=1)
    try:
        with pytest.raises(WorkerLost, match="died"):
            pool.run(os.abort)
        with pytest.raises(WorkerLost, match="not done within 1 s"):
            pool.run(time.sleep, 1000)
        with pytest.raises(JobError, match="ValueError"):
            pool.run(int, "x")
        assert pool.run(int, "7") == 7
    finally:
        pool.close()
