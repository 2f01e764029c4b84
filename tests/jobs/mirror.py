"""A consumer that keeps a copy of the views through the feed of changes alone."""

from ceilonet.store import changes

VIEWS = sorted({view for views in changes.VIEWS.values() for view in views})
_TIMES = {"calibration": "valid_from", "calibration_in_force": "valid_from"}
_TIMES["corrections"] = "measured"


def digests(network, view, where="true", *values, row="v::text"):
    """Return a digest of a view's rows for each station and time."""
    time = _TIMES.get(view, "time")
    sql = f"""SELECT station, time, md5(string_agg(row, '' ORDER BY row)) FROM (
        SELECT station, {time} AS time, {row} AS row FROM {view} v
        WHERE {where.format(time=time)}) AS rows GROUP BY 1, 2"""
    return {(station, time): digest for station, time, digest in network.rows(sql, *values)}


class Mirror:
    def __init__(self, network):
        self.network, self.revision, self.copy = network, 0, {view: {} for view in VIEWS}

    def follow(self):
        sql = """
            SELECT product, station, lower(span), upper(span), revision FROM (
                SELECT product, station, max(max(revision)) OVER () AS revision,
                    range_agg(tstzrange(valid_from, valid_to)) AS spans
                FROM changes WHERE revision > %s GROUP BY 1, 2) AS merged, unnest(spans) AS span
        """
        where = "station = %s AND {time} > %s AND {time} < %s"
        for view, station, start, end, revision in self.network.rows(sql, self.revision):
            own = self.copy[view]
            for key in [key for key in own if key[0] == station and start < key[1] < end]:
                del own[key]
            own |= digests(self.network, view, where, station, start, end)
            self.revision = revision

    def assert_equal(self):
        self.follow()
        for view in VIEWS:
            assert self.copy[view] == digests(self.network, view), view
