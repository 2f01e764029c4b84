-- The private tables. A missing number is NaN here and NULL in the views, so that rows have a
-- fixed form for binary COPY. The partitioned tables have no foreign keys: checking them would
-- double the cost of a load, and one transaction writes a row and what it refers to.

CREATE TABLE ceilonet_store.station (
    id integer GENERATED ALWAYS AS IDENTITY PRIMARY KEY,
    name text NOT NULL UNIQUE,
    latitude double precision,
    longitude double precision,
    altitude double precision,
    stale_after interval NOT NULL,
    last_profile timestamptz,
    last_result timestamptz,
    -- Of the last profile:
    setup_id integer,
    alarms text NOT NULL DEFAULT '',
    warnings text NOT NULL DEFAULT '',
    -- What the daemon found wrong with the inbox; NULL for nothing.
    inbox_problem text
);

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

-- Work to do: within one block of a fixed grid, the intervals that end from `first` to `last`.
CREATE TABLE ceilonet_store.pending (
    station_id integer NOT NULL REFERENCES ceilonet_store.station,
    block timestamptz NOT NULL,
    first timestamptz NOT NULL,
    last timestamptz NOT NULL CHECK (last >= first),
    attempts integer NOT NULL DEFAULT 0,
    not_before timestamptz,
    parked boolean NOT NULL DEFAULT false,
    error text,
    PRIMARY KEY (station_id, block)
);

CREATE TABLE ceilonet_store.calibration (
    id integer GENERATED ALWAYS AS IDENTITY PRIMARY KEY,
    station_id integer NOT NULL REFERENCES ceilonet_store.station,
    valid_from timestamptz NOT NULL,
    constant double precision CHECK (constant > 0),
    uncertainty double precision,
    method text NOT NULL,
    accepted boolean NOT NULL,
    reason text
);
CREATE UNIQUE INDEX ON ceilonet_store.calibration (station_id, method, constant)
    WHERE method IN ('nominal', 'configured');

CREATE TABLE ceilonet_store.provenance (
    id integer GENERATED ALWAYS AS IDENTITY PRIMARY KEY,
    digest text NOT NULL UNIQUE,
    version text NOT NULL,
    model text NOT NULL,
    wavelength double precision NOT NULL,
    constant double precision NOT NULL,
    calibration text NOT NULL,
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
    -- Samples as ceilonet.store.samples packs them.
    signal bytea NOT NULL,
    depolarisation bytea NOT NULL,
    PRIMARY KEY (station_id, time)
) PARTITION BY RANGE (time);
-- Noise does not compress with pglz, and trying costs time.
ALTER TABLE ceilonet_store.profile
    ALTER signal SET STORAGE EXTERNAL, ALTER depolarisation SET STORAGE EXTERNAL;

CREATE TABLE ceilonet_store.cloud (
    time timestamptz NOT NULL,
    station_id integer NOT NULL,
    provenance_id integer NOT NULL,
    cbh real NOT NULL,
    cbh_sor real NOT NULL,
    cbh_firmware real NOT NULL,
    vertical_visibility real NOT NULL,
    vertical_visibility_firmware real NOT NULL,
    cloud_optical_depth real NOT NULL,
    cbh_flags integer NOT NULL,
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
    mlh_flags integer NOT NULL,
    aod real NOT NULL,
    aod_uncertainty real NOT NULL,
    integrated_backscatter real NOT NULL,
    aod_flags integer NOT NULL,
    mlh_wavelet_candidates real[] NOT NULL,
    mlh_wavelet_quality real[] NOT NULL,
    mlh_peak_candidates real[] NOT NULL,
    mlh_peak_quality real[] NOT NULL,
    mlh_peak_class integer[] NOT NULL,
    PRIMARY KEY (station_id, time)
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
