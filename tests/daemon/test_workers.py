import os
import time

import pytest

from ceilonet.daemon.workers import JobError, WorkerLost, WorkerPool, guarded


def test_crash_hang_and_error_cost_that_job_alone():
    pool = WorkerPool(1, timeout=1)
    try:
        with pytest.raises(WorkerLost, match="died"):
            pool.submit(os.abort).result()
        with pytest.raises(WorkerLost, match="not done within 1 s"):
            pool.submit(time.sleep, 1000).result()
        with pytest.raises(JobError, match="ValueError"):
            pool.submit(guarded, int, "x").result()
        assert pool.submit(guarded, int, "7").result() == 7
    finally:
        pool.shutdown()
