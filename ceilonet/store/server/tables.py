"""The private tables of the current schema. The public views on them are in `views.sql`.

Databases are built by the migrations, and a test shows that those add up to this declaration. Only
the tuning of storage, such as fill factors, is left to the migrations.

Tables that are written by binary COPY store a missing number as NaN, which the views turn into
NULL. They have no foreign keys, because checking those would double the cost of a load.

A table's `info` tells the maintenance code how to treat it:

- `retention`: the key of `[retention]` that drops its monthly partitions.
- `partition_options`: the storage parameters of each partition.
- `views`: the public views that show its rows, by which the feed of changes names them.
- `precedence`: for ancillary records, the SQL order in which the best of one time comes first.
- `merge_key`: the columns that identify a row of a station when two stations are merged. The
  default is the primary key. None discards the rows, because they are computed again. Rows never
  match in a column that is NULL.
"""

from dataclasses import fields
from typing import Any

import sqlalchemy as sa
from sqlalchemy import BigInteger, Boolean, Double, Index, Integer, LargeBinary, Text, text
from sqlalchemy.dialects.postgresql import ARRAY, INTERVAL, JSONB, REAL, TSTZMULTIRANGE

from ceilonet.model import products
from ceilonet.model.arrays import Ints
from ceilonet.model.profiles import LAYERS, SCALARS, STATUS_FIELDS

metadata = sa.MetaData("ceilonet_store", naming_convention={"ix": "%(column_0_N_label)s"})
Time = sa.DateTime(timezone=True)
Column = sa.Column[Any]


def _required(name: str, kind: Any, *more: Any, default: str | None = None) -> Column:
    return sa.Column(name, kind, *more, nullable=False, server_default=default and text(default))


def _optional(kind: Any, *names: str) -> list[Column]:
    return [sa.Column(name, kind) for name in names]


def _all_required(kind: Any, *names: str) -> list[Column]:
    return [_required(name, kind) for name in names]


def _id(kind: Any = Integer) -> Column:
    return sa.Column("id", kind, sa.Identity(always=True), primary_key=True)


def _station() -> Column:
    return _required("station_id", Integer, sa.ForeignKey("station.id"))


def _delivery(name: str, nullable: bool) -> Column:
    return sa.Column(name, sa.ForeignKey("delivery.id", ondelete="CASCADE"), nullable=nullable)


def _table(name: str, *parts: Any, key: str = "", **info: Any) -> sa.Table:
    """Declare a table with the primary key `key`, partitioned by month if it has a `retention`."""
    primary = [sa.PrimaryKeyConstraint(*key.split())] if key else []
    by_month = "RANGE (time)" if "retention" in info else None
    return sa.Table(name, metadata, *parts, *primary, info=info, postgresql_partition_by=by_month)


def _record_columns() -> list[Column]:
    return [
        _required("time", Time),
        _required("rank", BigInteger),  # Of records at one time, the lowest rank is used.
        *_all_required(Integer, "station_id", "setup_id"),
        *_all_required(REAL, *SCALARS),
        *_all_required(ARRAY(REAL), *LAYERS),
        *_all_required(Text, *STATUS_FIELDS),
        # The signal and depolarisation of each profile are compressed by `store.samples`.
        *_all_required(LargeBinary, "signal", "depolarisation"),
        _required("delivery_id", BigInteger),
    ]


def _report_columns() -> list[Column]:
    return [
        _required("time", Time),
        *_all_required(Text, "name", "metar"),
        _required("coverage", REAL),
        sa.Column("basis", BigInteger),  # A digest of the cloud bases behind the METAR report.
        sa.Column("ceiling", REAL),
        sa.Column("total_oktas", Integer),
        sa.Column("bases", ARRAY(REAL)),
        sa.Column("oktas", ARRAY(Integer)),
    ]


def _results(
    name: str, rows: type[products.Table], *more: Any, profiles: bool = False, **info: Any
) -> sa.Table:
    """Declare a result table for the fields of `rows`: its height profiles, or all the others."""
    stored = [f for f in fields(rows) if f.metadata and (f in rows.profile_fields()) == profiles]
    columns = [_required("time", Time), *_all_required(Integer, "station_id", "provenance_id")]
    for field in stored:
        kind: Any = Integer if field.type is Ints else REAL
        columns.append(_required(field.name, ARRAY(kind) if field.metadata["across"] else kind))
    basis = sa.Column("basis", BigInteger)  # The digest of the inputs of the row's interval.
    return _table(name, *columns, basis, *more, key="station_id time", fields=stored, **info)


def _ancillary(name: str, *columns: Column, view: str, precedence: str = "") -> sa.Table:
    """Declare a table of ancillary records. Those of releases before 0.3 may have delivery 0."""
    own = _required("time", Time), _required("delivery_id", BigInteger), _required("used", Boolean)
    key = "station_id time delivery_id"
    views = tuple(view.split())
    return _table(name, _station(), *own, *columns, key=key, views=views, precedence=precedence)


_table(
    "station",
    _id(),
    _required("name", Text),
    *_optional(Double, "latitude", "longitude", "altitude"),
    *_optional(Text, "aerodrome", "inbox_problem"),
    _required("stale_after", INTERVAL),
    _required("retired", Boolean, default="false"),
    # A station's row copies its newest profile and results, so status queries need no large table.
    *_optional(Time, "last_profile", "last_result", "last_interval"),
    *_optional(Integer, "setup_id", "provenance_id", "cbh_flags", "mlh_flags"),
    *_optional(REAL, "cbh", "cbh_sor", "mlh", "mlh_uncertainty"),
    _required("alarms", Text, default="''"),
    _required("warnings", Text, default="''"),
    # `lasting_flags` holds the MLH flags that were set in most intervals of the last hour.
    _required("lasting_flags", Integer, default="0"),
    sa.Column("announced", Text),  # The station's state as it was last logged.
    # `early_files` counts consecutive files stamped in the future. `early_by` is the last lead, s.
    _required("early_files", Integer, default="0"),
    _required("early_by", Integer, default="0"),
    sa.Column("dropped_before", Time),  # The time up to which retention has dropped its profiles.
    _required("attributes", JSONB, default="'{}'"),
    # The wear of the window and the laser is assessed from the table `hour`.
    *_optional(REAL, "window_percent", "window_days", "laser_percent", "laser_days"),
    _required("lasting_warnings", ARRAY(Text), default="'{}'"),
    _required("dismissed", ARRAY(Text), default="'{}'"),  # The texts of the dismissed problems.
    # The next columns count a station's usable and rejected records, with older records weighted
    # less, and give the file and the reason of the latest rejection.
    *(_required(name, REAL, default="0") for name in ("recent_usable", "recent_rejected")),
    *_optional(Text, "rejected_in", "rejected_for"),
    sa.UniqueConstraint("name"),
)
_table(
    "setup",
    _id(),
    *_all_required(Text, "digest", "model", "serial", "firmware", "definition"),
    *_optional(Double, "latitude", "longitude", "altitude"),
    sa.UniqueConstraint("digest"),
)
_table(
    "file",
    _station(),
    *_all_required(Text, "path", "format", "state"),
    _required("signature", Text),  # The file's size, change times and read options when last read.
    sa.Column("reason", Text),
    *_all_required(Integer, "profiles", "rejected"),
    sa.Column("bookmark", JSONB),
    _required("settled", JSONB),  # Counts of the records rejected before the bookmark, by reason.
    _required("read_at", Time),
    *_optional(Time, "first_profile", "last_profile", "read_again_at"),
    # `head` and `tail` are a log's bytes before its first and after its last complete record.
    *_optional(LargeBinary, "head", "tail"),
    _required("head_rejected", JSONB, default="'{}'"),
    _required("tail_rejected", JSONB, default="'{}'"),
    # `joined` counts the records that begin in this log and end in a later log.
    _required("joined", Integer, default="0"),
    # `unclaimed` marks a file whose records predate schema 0005 and have no delivery yet.
    _required("unclaimed", Boolean, default="false"),
    _required("dropped", Boolean, default="false"),  # Retention has dropped data of the file.
    _required("dismissed", Boolean, default="false"),  # Its failure no longer needs attention.
    sa.CheckConstraint("state IN ('ok', 'partial', 'empty', 'failed')"),
    Index(None, "station_id", "read_at", postgresql_where=text("state IN ('partial', 'failed')")),
    Index(None, "station_id", "first_profile", postgresql_where=text("head IS NOT NULL")),
    Index(None, "station_id", "last_profile", postgresql_where=text("unclaimed")),
    key="station_id path",
)
_table(
    "unclaimed",
    *_all_required(Text, "path", "inbox", "reason"),
    _required("found_at", Time, default="now()"),
    _required("dismissed", Boolean, default="false"),
    key="path",
)
# Each row of `hour` is a station's tally of the hour that ends at `time`. Retention keeps it.
_table(
    "hour",
    _station(),
    _required("time", Time),
    *_optional(Time, "first", "last"),
    *_optional(REAL, "received", "valid", "window_percent", "laser_percent", "noise"),
    sa.Column("constant", Double),
    sa.Column("warnings", ARRAY(Text)),
    # A profile's stamp is `awaited` from its arrival until its first result gives its delay in s.
    _required("delays", ARRAY(REAL), default="'{}'"),
    _required("awaited", ARRAY(Time), default="'{}'"),
    key="station_id time",
)
_table(
    "delivery",
    _id(BigInteger),
    _station(),
    *_all_required(Text, "path", "clocks"),
    *_all_required(Boolean, "local", "closed"),
    *_all_required(Time, "first", "last"),
    sa.Column("setup_id", Integer),
    sa.Column("content", BigInteger),
    *(_required(name, Boolean, default="false") for name in ("ancillary", "dropped")),
    Index(None, "station_id", "path"),
    Index(None, "station_id", "clocks"),
    # The function `stretch` (migration 0005) makes a box, which GiST indexes without an extension.
    Index("span", text("ceilonet_store.stretch(station_id, first, last)"), postgresql_using="gist"),
)
_table(
    "profile",
    *_record_columns(),
    key="station_id time",
    retention="profiles",
    views=("housekeeping",),
    # A high TOAST threshold keeps profile rows of a few kB in their own page.
    partition_options="toast_tuple_target = 8160",
)
# A record in reserve stores no samples if it is identical to the record in use.
_table("reserve", *_record_columns(), key="station_id time delivery_id")
# A dispute is a period in which two deliveries hold different records.
_table(
    "dispute",
    _station(),
    _delivery("winner", nullable=False),
    _delivery("loser", nullable=True),
    *_all_required(Time, "first", "last"),
    *(Index(None, name) for name in ("station_id", "winner", "loser")),
    merge_key=("winner",),
)
_table(
    "exclusion",
    _id(),
    _station(),
    _required("reason", Text),
    sa.Column("path", Text),
    _required("earlier_paths", ARRAY(Text), default="'{}'"),  # Where the file was before it moved.
    *_optional(Time, "first", "until"),
    # An exclusion has a `delivery_id` only if the daemon holds back that one delivery.
    _delivery("delivery_id", nullable=True),
    _required("created_at", Time, default="now()"),
    sa.CheckConstraint("until > first"),
    sa.CheckConstraint("(path IS NULL) <> (first IS NULL)"),
    Index(None, "station_id", "path"),
    Index(None, "delivery_id"),
)
# The queue holds one row for each station, kind of job and block of time with pending work.
_table(
    "pending",
    _station(),
    _required("kind", Text),
    *_all_required(Time, "block", "first", "last"),
    _required("ready_at", Time),  # The time until which the queued job waits for more data.
    _required("attempts", Integer, default="0"),
    sa.Column("not_before", Time),  # The earliest time at which a failed job is retried.
    _required("parked", Boolean, default="false"),
    *_optional(Text, "error", "claim"),
    sa.CheckConstraint("last >= first"),
    key="station_id kind block",
    merge_key=None,
)
# Each row of `campaign` is a month that an unfinished `reprocess` has already queued.
_table("campaign", _station(), _required("digest", Text), key="station_id digest", merge_key=None)
# Each row of `made_with` holds the times whose results were made with one configuration.
_table(
    "made_with",
    _station(),
    *_all_required(Text, "kind", "digest"),
    _required("times", TSTZMULTIRANGE),
    key="station_id kind digest",
    merge_key=None,
)
# `basis` is the digest of the data from which a day's attempts and corrections were made.
_table(
    "calibration_day",
    _station(),
    _required("time", Time),
    _required("basis", BigInteger),
    key="station_id time",
    merge_key=None,
)
# A trigger (migration 0016) sets each change's `revision` when its transaction commits.
_table(
    "change",
    _id(BigInteger),
    sa.Column("revision", BigInteger),
    *_all_required(Text, "name", "product"),
    *_all_required(Time, "first", "last"),
    _required("changed_at", Time, default="now()"),
    Index(None, "revision", unique=True, postgresql_where=text("revision IS NOT NULL")),
)
#: The SQL conditions that tell given constants from attempts in the table `calibration`.
GIVEN = "method IN ('nominal', 'configured')"
MEASURED = "method NOT IN ('nominal', 'configured')"
# Each calibration attempt and nominal or configured constant has a row. Uncertainties are relative.
_table(
    "calibration",
    _id(),
    _station(),
    _required("valid_from", Time),
    *_all_required(Text, "instrument", "method", "verdict", "reason"),
    *(_required(name, Double, default="0") for name in ("random", "systematic", "steps")),
    *_optional(Double, "constant", "step_factor", "step_uncertainty"),
    *_optional(Double, "lidar_ratio", "lidar_ratio_uncertainty"),
    # `gains` lists the detector's gain changes as triples of Unix time, factor and uncertainty.
    _required("gains", JSONB, default="'[]'"),
    # `jump` marks an attempt at which the estimate of the calibration constant was restarted.
    _required("jump", Boolean, default="false"),
    # A rejected attempt whose data are gone is `withdrawn`, and no view shows it.
    _required("withdrawn", Boolean, default="false"),
    sa.CheckConstraint("verdict IN ('accepted', 'declined', 'outlier', 'rejected')"),
    sa.CheckConstraint("constant > 0"),
    Index(None, "station_id", "method", "constant", unique=True, postgresql_where=text(GIVEN)),
    Index(
        None,
        *("station_id", "valid_from", "method", "instrument"),
        unique=True,
        postgresql_where=text(MEASURED),
    ),
    Index(None, "station_id", "valid_from", postgresql_where=text("jump")),
    merge_key=("method", "valid_from"),
    views=("calibration",),
)
# Each row of `period` is a calibration constant in force, estimated from the accepted attempts.
_table(
    "period",
    _station(),
    *_all_required(Text, "instrument", "method"),
    *_all_required(Time, "start", "measured"),
    *_all_required(Double, "uncertainty", "step_factor", "step_uncertainty"),
    *_optional(Double, "constant", "lidar_ratio", "lidar_ratio_uncertainty"),
    sa.Column("lidar_ratio_measured", Time),
    Index(None, "station_id", "measured", postgresql_where=text("constant IS NOT NULL")),
    key="station_id instrument start",
    views=("calibration_in_force",),
    merge_key=None,
)
# Each row of `correction` is one day's observation of the overlap or the background.
_table(
    "correction",
    _id(),
    _station(),
    *_all_required(Text, "instrument", "kind"),
    _required("measured", Time),
    sa.Column("reason", Text),  # A day's `reason` is NULL once its profiles are withdrawn.
    _required("nominal_constant", Double),
    # A day's observed samples and correction curves are packed by `model.corrections.Curves`.
    *_optional(LargeBinary, "samples", "curves"),
    _required("rejected", Boolean, default="false"),
    _required("stale", Boolean),  # Whether the correction must be recomputed from the samples.
    sa.Column("start", Time),
    sa.Column("digest", Text),
    _required("applied", Boolean, default="false"),
    # One of the correction's curves is also stored unpacked, for the view `corrections`.
    *_optional(ARRAY(REAL), "range_m", "value", "uncertainty", "per_kelvin"),
    sa.Column("node", REAL),
    sa.UniqueConstraint("station_id", "instrument", "kind", "measured"),
    Index(None, "station_id", postgresql_where=text("stale")),
    merge_key=("kind", "measured"),
    views=("corrections",),
)
_ancillary(
    "sounding",
    _required("levels", LargeBinary),  # A sounding's levels, packed by `store.ancillary`.
    view="soundings",
    precedence="length(levels) DESC, levels DESC,",
)
_ancillary(
    "photometry",
    *_all_required(REAL, "quality", "depth", "exponent"),  # `quality` is AERONET's data level.
    _required("revision", ARRAY(Double), default="'{}'"),
    view="photometry",
    precedence="quality DESC, revision DESC,",
)
_ancillary(
    "stare",
    _required("rays", Integer),
    *_optional(REAL, "mixing_top", "aerosol_top"),
    # The boundary layer type is stored for both signs of the surface heat flux.
    *_optional(Text, "if_stable", "if_unstable"),
    view="reference_heights",
    precedence="rays DESC,",
)
_ancillary(
    "model_profile",
    _required("levels", LargeBinary),
    _required("model", Text),
    *_optional(REAL, "latitude", "longitude", "ground", "lead", "boundary_layer"),
    view="model_profiles reference_heights",
    # The grid point nearest to the station comes first, and of one model the shortest forecast.
    precedence="""sind(:latitude) * sind(latitude)
            + cosd(:latitude) * cosd(latitude) * cosd(:longitude - longitude) DESC NULLS LAST,
        model COLLATE "C", lead,""",
)
_ancillary("heat_flux", _required("flux", REAL), view="reference_heights")
_table(
    "provenance",
    _id(),
    *_all_required(Text, "digest", "version", "model", "calibration", "setup"),
    *_all_required(Double, "wavelength", "constant", "constant_uncertainty"),
    *_all_required(Double, "step_factor", "step_uncertainty"),
    *_optional(Time, "sounding", "overlap", "background"),
    _required("lidar_ratio", REAL),
    *_optional(REAL, "mass_factor", "mass_uncertainty"),
    # The conversion to mass for aerosol outside tracked layers. It is NULL in results of releases
    # before 0.3, which converted every level with `mass_factor`.
    *_optional(REAL, "background_mass_factor", "background_mass_uncertainty"),
    _required("settings", JSONB),
    *_optional(Text, "mlh_model", "weather_model"),
    sa.UniqueConstraint("digest"),
)
_results("cloud", products.CloudBases, retention="cloud_base", views=("cloud_base",))
_results(
    "summary",
    products.Intervals,
    _required("final_at", Time),
    Index(None, "time"),
    retention="mlh",
    views=("mlh", "mlh_candidates", "elevated_layers", "aerosol_column"),
    # Free space in each page lets the tracker update mixing layer heights in place.
    partition_options="fillfactor = 80",
)
# `hourly` follows from `summary`. `first` is the end of the hour's first interval.
_table(
    "hourly",
    _required("time", Time),
    *_all_required(Integer, "station_id", "intervals"),
    *_optional(REAL, "mlh", "mlh_uncertainty"),
    *_all_required(Time, "first", "final_at"),
    Index(None, "time"),
    key="station_id time",
    retention="mlh",
    views=("mlh_hourly",),
)
# Each row of `realtime_file` is a recent file of `[realtime]`; see `store.realtime.Written`.
_table(
    "realtime_file",
    _station(),
    _required("time", Time),
    *_all_required(Text, "format", "name"),
    sa.Column("digest", BigInteger),
    _required("updates", Integer),
    key="station_id time format",
)
# Each array in `backscatter` has one value per 30 m level from the ground, without trailing NaN.
_results(
    "backscatter",
    products.Intervals,
    profiles=True,
    retention="backscatter",
    views=("backscatter",),
)
_results(
    "evidence",
    products.Evidence,
    # `levels` is a little-endian float16 matrix (level, field) with `fields` columns, which are
    # named by the first entries of the space-separated `field_names`.
    _required("levels", LargeBinary),
    _required("fields", Integer),
    _required("field_names", Text),
    retention="profiles",
)
_table(
    "sky",
    *_report_columns(),
    _required("aerodrome", Boolean),
    key="name time",
    retention="cloud_base",
    views=("sky_condition",),
)
_table(
    "sky_minute",
    *_report_columns(),
    _required("speci", Boolean, default="false"),
    key="name time",
    views=("current_sky",),
)
# The columns of `event` from `kind` on are the fields of `model.events.Event`.
_table(
    "event",
    _id(BigInteger),
    _station(),
    _required("kind", Text),
    *_all_required(Time, "since", "time"),
    *_optional(Double, "base", "top", "latest_base", "latest_top", "altitude", "optical_depth"),
    *_optional(Double, "peak_backscatter", "depolarisation", "peak_mass", "peak_mass_uncertainty"),
    sa.Column("peak_time", Time),
    *_optional(Text, "ending", "aerosol_type"),
    sa.Column("announced", Text),  # The last change that the receivers know.
    sa.CheckConstraint("time > since"),
    sa.CheckConstraint("ending IN ('ended', 'unseen', 'merged')"),
    Index(None, "station_id", "time"),
    Index(None, "since"),
    Index(None, "station_id", postgresql_where=text("ending IS NULL")),
    views=("events",),
    # A lasting event has no ending, so a merge always keeps it. Receivers still await its end.
    merge_key=("kind", "since", "time", "ending"),
)
# A receiver belongs to the configuration whose stations are `network_ids`. See `store.outbox`.
_table(
    "receiver",
    _id(),
    *_all_required(Text, "place", "address"),
    _required("kinds", ARRAY(Text)),
    *_all_required(ARRAY(Integer), "station_ids", "network_ids"),
    _required("attempts", Integer, default="0"),
    sa.Column("not_before", Time),
    sa.Column("error", Text),
)
_table(
    "notice",
    _required("id", BigInteger, sa.Identity(always=True)),
    _required("receiver_id", Integer, sa.ForeignKey("receiver.id", ondelete="CASCADE")),
    _required("body", JSONB),
    _required("created_at", Time, default="now()"),
    key="receiver_id id",
)
# Each row of `announced` is a station's problems or an aerodrome's SPECI, as last announced.
_table("announced", *_all_required(Text, "name", "kind", "value"), key="name kind")
# The columns of `retention` are the fields of `lineage.retention.Policy`.
_table(
    "retention",
    *_all_required(Text, "site", "key"),
    _required("days", Integer),
    _required("since", Time),
    sa.Column("in_force", Integer),
    sa.Column("trusted_clock", Time),
    key="site key",
)

TABLES = {table.name: table for table in metadata.sorted_tables}


def info(key: str) -> dict[str, Any]:
    """Return, by table name, the value of one key of `Table.info` for each table that has it."""
    return {name: table.info[key] for name, table in TABLES.items() if key in table.info}
