"""Times between numpy, which knows no zone, and the driver, which must."""

from datetime import UTC, datetime

import numpy as np


def to_sql(time: np.datetime64) -> datetime:
    return datetime.fromtimestamp(int(time.astype("datetime64[s]").astype(np.int64)), UTC)


def from_sql(time: datetime) -> np.datetime64:
    return np.datetime64(int(time.timestamp()), "s")
