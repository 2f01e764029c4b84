-- The private tables. A missing number is NaN here and NULL in the views, so that rows have a
-- fixed form for binary COPY. The partitioned tables have no foreign keys: checking them would
-- double the cost of a load, and one transaction writes a row and what it refers to.

CREATE TABLE ceilonet_store.station (
    id integer GENERATED ALWAYS AS IDENTITY PRIMARY KEY,
    name text NOT NULL UNIQUE,
    latitude double precision,
    longitude double precision,
    altitude double precision,
    aerodrome text,
    stale_after interval NOT NULL,
    last_profile timestamptz,
    last_result timestamptz,
    -- Of the last result, so that the network's state costs the same in any archive:
    provenance_id integer,
    cbh real,
    cbh_sor real,
    cbh_flags integer,
    last_interval timestamptz,
    mlh real,
    mlh_uncertainty real,
    mlh_flags integer,
    -- Of the last profile:
    setup_id integer,
    alarms text NOT NULL DEFAULT '',
    warnings text NOT NULL DEFAULT '',
    -- What the daemon found wrong with the inbox; NULL for nothing.
    inbox_problem text
) WITH (fillfactor = 50);

CREATE TABLE ceilonet_store.setup (
    id integer GENERATED ALWAYS AS IDENTITY PRIMARY KEY,
    digest text NOT NULL UNIQUE,
    model text NOT NULL,
    serial text NOT NULL,
    firmware text NOT NULL,
    latitude double precision,
    longitude double precision,
    altitude double precision,
    definition text NOT NULL
);

CREATE TABLE ceilonet_store.file (
    station_id integer NOT NULL REFERENCES ceilonet_store.station,
    path text NOT NULL,
    -- Size, change times and read options at the last read.
    signature text NOT NULL,
    format text NOT NULL,
    state text NOT NULL CHECK (state IN ('ok', 'partial', 'empty', 'failed')),
    reason text,
    profiles integer NOT NULL,
    rejected integer NOT NULL,
    -- Rejections before the bookmark, by reason.
    settled jsonb NOT NULL,
    bookmark jsonb,
    first_profile timestamptz,
    last_profile timestamptz,
    read_at timestamptz NOT NULL,
    read_again_at timestamptz,
    PRIMARY KEY (station_id, path)
);
CREATE INDEX ON ceilonet_store.file (station_id, read_at) WHERE state IN ('partial', 'failed');

-- Work to do: within one block of a kind's fixed grid, the times from `first` to `last`.
CREATE TABLE ceilonet_store.pending (
    station_id integer NOT NULL REFERENCES ceilonet_store.station,
    kind text NOT NULL,
    block timestamptz NOT NULL,
    first timestamptz NOT NULL,
    last timestamptz NOT NULL CHECK (last >= first),
    -- Until then more data are expected, and it is no backlog.
    ready_at timestamptz NOT NULL,
    attempts integer NOT NULL DEFAULT 0,
    not_before timestamptz,
    parked boolean NOT NULL DEFAULT false,
    error text,
    PRIMARY KEY (station_id, kind, block)
);

-- A "ceilonet reprocess" that has marked its work and not yet finished it.
CREATE TABLE ceilonet_store.campaign (
    station_id integer NOT NULL REFERENCES ceilonet_store.station,
    digest text NOT NULL,
    PRIMARY KEY (station_id, digest)
);

-- Every attempt, and the constants that were not measured. Uncertainties are relative.
CREATE TABLE ceilonet_store.calibration (
    id integer GENERATED ALWAYS AS IDENTITY PRIMARY KEY,
    station_id integer NOT NULL REFERENCES ceilonet_store.station,
    instrument text NOT NULL,
    valid_from timestamptz NOT NULL,
    method text NOT NULL,
    verdict text NOT NULL CHECK (verdict IN ('accepted', 'declined', 'outlier', 'rejected')),
    reason text NOT NULL,
    constant double precision CHECK (constant > 0),
    random double precision NOT NULL DEFAULT 0,
    systematic double precision NOT NULL DEFAULT 0,
    steps double precision NOT NULL DEFAULT 0,
    step_factor double precision,
    step_uncertainty double precision,
    -- [seconds since 1970, factor, uncertainty] for each step that only a service code shows.
    gains jsonb NOT NULL DEFAULT '[]',
    lidar_ratio double precision,
    lidar_ratio_uncertainty double precision,
    -- Whether the estimate started afresh here.
    jump boolean NOT NULL DEFAULT false
);
CREATE UNIQUE INDEX ON ceilonet_store.calibration (station_id, method, constant)
    WHERE method IN ('nominal', 'configured');
CREATE UNIQUE INDEX ON ceilonet_store.calibration (station_id, valid_from, method, instrument)
    WHERE method NOT IN ('nominal', 'configured');
CREATE INDEX ON ceilonet_store.calibration (station_id, valid_from) WHERE jump;

-- The estimate that follows from the accepted attempts.
CREATE TABLE ceilonet_store.period (
    station_id integer NOT NULL REFERENCES ceilonet_store.station,
    instrument text NOT NULL,
    start timestamptz NOT NULL,
    measured timestamptz NOT NULL,
    constant double precision,
    uncertainty double precision NOT NULL,
    method text NOT NULL,
    step_factor double precision NOT NULL,
    step_uncertainty double precision NOT NULL,
    PRIMARY KEY (station_id, instrument, start)
);
CREATE INDEX ON ceilonet_store.period (station_id, measured) WHERE constant IS NOT NULL;

CREATE TABLE ceilonet_store.sounding (
    station_id integer NOT NULL REFERENCES ceilonet_store.station,
    time timestamptz NOT NULL,
    -- Little-endian float32 rows: altitude, pressure, temperature, vapour pressure, wind speed.
    levels bytea NOT NULL,
    PRIMARY KEY (station_id, time)
);

CREATE TABLE ceilonet_store.photometry (
    station_id integer NOT NULL REFERENCES ceilonet_store.station,
    time timestamptz NOT NULL,
    -- AERONET's level of quality; the higher one wins.
    quality real NOT NULL,
    depth real NOT NULL,
    exponent real NOT NULL,
    PRIMARY KEY (station_id, time)
);

CREATE TABLE ceilonet_store.provenance (
    id integer GENERATED ALWAYS AS IDENTITY PRIMARY KEY,
    digest text NOT NULL UNIQUE,
    version text NOT NULL,
    model text NOT NULL,
    wavelength double precision NOT NULL,
    constant double precision NOT NULL,
    calibration text NOT NULL,
    constant_uncertainty double precision NOT NULL,
    step_factor double precision NOT NULL,
    step_uncertainty double precision NOT NULL,
    sounding timestamptz,
    lidar_ratio real NOT NULL,
    settings jsonb NOT NULL,
    setup text NOT NULL
);

CREATE TABLE ceilonet_store.profile (
    time timestamptz NOT NULL,
    rank bigint NOT NULL,
    station_id integer NOT NULL,
    setup_id integer NOT NULL,
    tilt real NOT NULL,
    vertical_visibility_firmware real NOT NULL,
    window_transmission real NOT NULL,
    laser_energy real NOT NULL,
    laser_temperature real NOT NULL,
    internal_temperature real NOT NULL,
    external_temperature real NOT NULL,
    background real NOT NULL,
    detector_step real NOT NULL,
    cloud_layers_firmware real[] NOT NULL,
    mlh_firmware real[] NOT NULL,
    alarms text NOT NULL,
    warnings text NOT NULL,
    weather text NOT NULL,
    -- Samples as ceilonet.store.measurements.samples packs them.
    signal bytea NOT NULL,
    depolarisation bytea NOT NULL,
    PRIMARY KEY (station_id, time)
) PARTITION BY RANGE (time);
-- Samples do not compress further with pglz, and trying costs time.
ALTER TABLE ceilonet_store.profile
    ALTER signal SET STORAGE EXTERNAL, ALTER depolarisation SET STORAGE EXTERNAL;

CREATE TABLE ceilonet_store.cloud (
    time timestamptz NOT NULL,
    station_id integer NOT NULL,
    provenance_id integer NOT NULL,
    cbh real NOT NULL,
    cbh_sor real NOT NULL,
    cbh_sor_uncertainty real NOT NULL,
    cbh_mor real NOT NULL,
    cbh_firmware real NOT NULL,
    vertical_visibility real NOT NULL,
    vertical_visibility_firmware real NOT NULL,
    cloud_optical_depth real NOT NULL,
    cbh_flags integer NOT NULL,
    cbh_layers real[] NOT NULL,
    PRIMARY KEY (station_id, time)
) PARTITION BY RANGE (time);

CREATE TABLE ceilonet_store.summary (
    time timestamptz NOT NULL,
    final_at timestamptz NOT NULL,
    station_id integer NOT NULL,
    provenance_id integer NOT NULL,
    profiles integer NOT NULL,
    cloud_fraction real NOT NULL,
    usable_height real NOT NULL,
    mlh real NOT NULL,
    mlh_uncertainty real NOT NULL,
    mlh_wavelet real NOT NULL,
    mlh_peak real NOT NULL,
    mlh_firmware real NOT NULL,
    mlh_flags integer NOT NULL,
    aerosol_top real NOT NULL,
    aod real NOT NULL,
    aod_uncertainty real NOT NULL,
    integrated_backscatter real NOT NULL,
    aod_flags integer NOT NULL,
    mlh_wavelet_candidates real[] NOT NULL,
    mlh_wavelet_quality real[] NOT NULL,
    mlh_peak_candidates real[] NOT NULL,
    mlh_peak_quality real[] NOT NULL,
    mlh_peak_class integer[] NOT NULL,
    elevated_base real[] NOT NULL,
    elevated_top real[] NOT NULL,
    PRIMARY KEY (station_id, time)
) PARTITION BY RANGE (time);
CREATE INDEX ON ceilonet_store.summary (time);

-- What the tracker needs of each interval, so that a cycle need not go back to the profiles.
CREATE TABLE ceilonet_store.evidence (
    time timestamptz NOT NULL,
    station_id integer NOT NULL,
    provenance_id integer NOT NULL,
    flags integer NOT NULL,
    lowest real NOT NULL,
    highest real NOT NULL,
    cloud_base real NOT NULL,
    cloud_limit real NOT NULL,
    aerosol_top real NOT NULL,
    -- Little-endian float16, a row of the evidence's profiles for each level.
    levels bytea NOT NULL,
    PRIMARY KEY (station_id, time)
) PARTITION BY RANGE (time);

CREATE TABLE ceilonet_store.sky (
    time timestamptz NOT NULL,
    name text NOT NULL,
    aerodrome boolean NOT NULL,
    metar text NOT NULL,
    coverage real NOT NULL,
    PRIMARY KEY (name, time)
) PARTITION BY RANGE (time);

-- An array holds one value per 30 m level from the ground up; NaN at the top is left off.
CREATE TABLE ceilonet_store.backscatter (
    time timestamptz NOT NULL,
    station_id integer NOT NULL,
    provenance_id integer NOT NULL,
    attenuated_backscatter real[] NOT NULL,
    signal_to_noise real[] NOT NULL,
    aerosol_backscatter real[] NOT NULL,
    aerosol_backscatter_uncertainty real[] NOT NULL,
    backscatter_flags integer[] NOT NULL,
    PRIMARY KEY (station_id, time)
) PARTITION BY RANGE (time);
ALTER TABLE ceilonet_store.backscatter
    ALTER attenuated_backscatter SET STORAGE EXTERNAL,
    ALTER signal_to_noise SET STORAGE EXTERNAL,
    ALTER aerosol_backscatter SET STORAGE EXTERNAL,
    ALTER aerosol_backscatter_uncertainty SET STORAGE EXTERNAL;
