-- One content of one file. Its stamps lie from `first` to `last`.
CREATE TABLE ceilonet_store.delivery (
    id bigint GENERATED ALWAYS AS IDENTITY PRIMARY KEY,
    station_id integer NOT NULL REFERENCES ceilonet_store.station,
    path text NOT NULL,
    clocks text NOT NULL,
    local boolean NOT NULL,
    closed boolean NOT NULL,
    first timestamptz NOT NULL,
    last timestamptz NOT NULL,
    setup_id integer
);
CREATE INDEX ON ceilonet_store.delivery (station_id, path);
CREATE INDEX ON ceilonet_store.delivery (station_id, clocks);
-- A station's stretch of time as a box, since GiST indexes overlapping boxes without an extension.
CREATE FUNCTION ceilonet_store.stretch(station integer, first timestamptz, last timestamptz)
RETURNS box LANGUAGE sql IMMUTABLE PARALLEL SAFE RETURN box(
    point(station, extract(epoch FROM first - timestamptz '1970-01-01 00:00+00')),
    point(station + 0.5, extract(epoch FROM last - timestamptz '1970-01-01 00:00+00') + 0.5));
CREATE INDEX ON ceilonet_store.delivery USING gist (ceilonet_store.stretch(station_id, first, last));

-- A constant default rewrites no row.
ALTER TABLE ceilonet_store.profile ADD COLUMN delivery_id bigint NOT NULL DEFAULT 0;
-- Records that are excluded, outranked or repeated. A twin of one in use has no samples here.
CREATE TABLE ceilonet_store.reserve (
    LIKE ceilonet_store.profile INCLUDING STORAGE,
    PRIMARY KEY (station_id, time, delivery_id)
);

ALTER TABLE ceilonet_store.file
    -- Its records still belong to delivery 0.
    ADD COLUMN unclaimed boolean NOT NULL DEFAULT false,
    -- Retention has dropped some of what came from it.
    ADD COLUMN dropped boolean NOT NULL DEFAULT false;
UPDATE ceilonet_store.file SET unclaimed = true
WHERE first_profile IS NOT NULL AND format NOT IN ('IGRA2', 'Wyoming', 'AERONET');
CREATE INDEX ON ceilonet_store.file (station_id, last_profile) WHERE unclaimed;

CREATE TABLE ceilonet_store.dispute (
    station_id integer NOT NULL REFERENCES ceilonet_store.station,
    winner bigint NOT NULL REFERENCES ceilonet_store.delivery ON DELETE CASCADE,
    loser bigint REFERENCES ceilonet_store.delivery ON DELETE CASCADE,
    first timestamptz NOT NULL,
    last timestamptz NOT NULL
);
CREATE INDEX ON ceilonet_store.dispute (station_id);
CREATE INDEX ON ceilonet_store.dispute (winner);
CREATE INDEX ON ceilonet_store.dispute (loser);

CREATE TABLE ceilonet_store.exclusion (
    id integer GENERATED ALWAYS AS IDENTITY PRIMARY KEY,
    station_id integer NOT NULL REFERENCES ceilonet_store.station,
    reason text NOT NULL,
    path text,
    first timestamptz,
    until timestamptz CHECK (until > first),
    -- Set where the daemon holds one content of the path back.
    delivery_id bigint REFERENCES ceilonet_store.delivery ON DELETE CASCADE,
    created_at timestamptz NOT NULL DEFAULT now(),
    CHECK ((path IS NULL) <> (first IS NULL))
);
CREATE INDEX ON ceilonet_store.exclusion (station_id, path);
CREATE INDEX ON ceilonet_store.exclusion (delivery_id);

-- The times whose results were made with the configuration that has this digest.
CREATE TABLE ceilonet_store.made_with (
    station_id integer NOT NULL REFERENCES ceilonet_store.station,
    digest text NOT NULL,
    times tstzmultirange NOT NULL,
    PRIMARY KEY (station_id, digest)
) WITH (fillfactor = 50);

-- A site's wish for a key of [retention], since when it has had it, and the days in force.
CREATE TABLE ceilonet_store.retention (
    site text NOT NULL,
    key text NOT NULL,
    days integer NOT NULL,
    since timestamptz NOT NULL,
    in_force integer,
    PRIMARY KEY (site, key)
);

ALTER TABLE ceilonet_store.station
    ADD COLUMN retired boolean NOT NULL DEFAULT false,
    -- The state that was last logged.
    ADD COLUMN announced text,
    -- Reads in a row whose newest stamp lay ahead of the clock, and the last one's lead in seconds.
    ADD COLUMN early_files integer NOT NULL DEFAULT 0,
    ADD COLUMN early_by integer NOT NULL DEFAULT 0;

CREATE VIEW exclusions AS
SELECT e.id, s.name AS station, e.path, e.first AS valid_from, e.until AS valid_to, e.reason,
    e.delivery_id IS NOT NULL AS held, e.created_at
FROM ceilonet_store.exclusion e JOIN ceilonet_store.station s ON s.id = e.station_id;
CALL ceilonet_store.describe('exclusions', 'Files and times that no result uses',
    'id', 'For "ceilonet exclude remove" [id]',
    'path', 'The file; NULL for a time [text]',
    'valid_from', 'Start of the time, included; NULL for a file [UTC]',
    'valid_to', 'End of the time, not included [UTC]',
    'reason', 'Why [text]',
    'held', 'Whether the daemon holds the file back until an operator decides [boolean]',
    'created_at', 'When it was recorded [UTC]');

CREATE OR REPLACE VIEW station_status AS
SELECT s.name AS station, s.last_profile, s.last_result,
    CASE
        WHEN s.retired THEN 'retired'
        WHEN w.error IS NOT NULL OR s.inbox_problem IS NOT NULL THEN 'failing'
        WHEN s.last_profile IS NULL THEN 'no_data'
        WHEN s.last_profile < now() - s.stale_after THEN 'stale'
        WHEN s.alarms <> '' THEN 'alarm'
        ELSE 'ok'
    END AS state,
    u.model, u.serial,
    coalesce(s.latitude, u.latitude) AS latitude,
    coalesce(s.longitude, u.longitude) AS longitude,
    coalesce(s.altitude, u.altitude) AS altitude_m,
    w.pending, w.parked,
    (SELECT count(*) FROM ceilonet_store.file f
        WHERE f.station_id = s.id AND f.state = 'failed') AS failed_files,
    v.constant, v.calibration, c.measured AS last_calibration, c.change AS calibration_change,
    string_to_array(s.alarms, ' ') AS alarms,
    string_to_array(s.warnings, ' ') AS warnings,
    array_remove(ARRAY[
        s.inbox_problem,
        w.error,
        (SELECT format('%s file(s) held back until "ceilonet exclude" decides, such as %s',
                count(*), min(format('%s: %s', e.path, e.reason)))
            FROM ceilonet_store.exclusion e WHERE e.station_id = s.id AND e.delivery_id IS NOT NULL
            HAVING count(*) > 0),
        (SELECT format('files disagree in %s stretch(es) of time; from %s to %s UTC, %s is used and not %s',
                count(*) OVER (), d.first AT TIME ZONE 'UTC', d.last AT TIME ZONE 'UTC', a.path,
                coalesce(b.path, 'what was stored before'))
            FROM ceilonet_store.dispute d JOIN ceilonet_store.delivery a ON a.id = d.winner
            LEFT JOIN ceilonet_store.delivery b ON b.id = d.loser
            WHERE d.station_id = s.id ORDER BY d.last DESC, a.path, b.path LIMIT 1),
        CASE WHEN s.early_files >= 3 THEN format(
            'the stamps run %s min ahead of their arrival: check timezone and clock_offset',
            round(s.early_by / 60.0))
        END,
        -- A constant that someone has typed in is named at once.
        CASE WHEN 'suspect_constant' = ANY (ceilonet_store.flag_names(s.lasting_flags
                | CASE WHEN v.calibration IN ('configured', 'manual') THEN s.cbh_flags ELSE 0 END))
            THEN format('the %s constant %s is contradicted by the signal or by the model''s usual one',
                v.calibration, btrim(to_char(v.constant, '9.99EEEE')))
        END,
        CASE WHEN 'firmware_disagrees' = ANY (ceilonet_store.flag_names(s.lasting_flags))
            THEN 'the firmware and ceilonet have disagreed on cloud for most of the last hour'
        END,
        CASE WHEN 'obscured' = ANY (ceilonet_store.flag_names(s.lasting_flags))
            THEN 'neither cloud nor a clear sky has been seen for most of the last hour'
        END,
        CASE
            WHEN c.jump IS NOT NULL THEN format('the constant jumped on %s', c.jump::date)
            WHEN abs(c.change) > 0.1
                THEN format('the constant has moved by %s %% in 30 days', round(100 * c.change))
        END,
        CASE
            WHEN u.id IS NOT NULL AND coalesce(s.latitude, u.latitude) IS NULL
                THEN 'no position in the files or the configuration'
            -- 0.05 degrees is about 5 km.
            WHEN abs(s.latitude - u.latitude) > 0.05 OR cosd(s.longitude - u.longitude) < cosd(0.05)
                THEN format('the files give the position %s, %s; the configuration %s, %s',
                    u.latitude, u.longitude, s.latitude, s.longitude)
            WHEN abs(s.altitude - u.altitude) > 50
                THEN format('the files give the altitude %s m; the configuration %s m',
                    u.altitude, s.altitude)
        END
    ], NULL) AS problems
FROM ceilonet_store.station s
LEFT JOIN ceilonet_store.setup u ON u.id = s.setup_id
LEFT JOIN ceilonet_store.provenance v ON v.id = s.provenance_id
LEFT JOIN LATERAL (
    SELECT p.measured,
        p.constant / (
            SELECT o.constant FROM ceilonet_store.period o
            WHERE o.station_id = s.id AND o.constant IS NOT NULL
                AND o.measured >= p.measured - interval '30 days'
            ORDER BY o.measured LIMIT 1) - 1 AS change,
        (SELECT max(j.valid_from) FROM ceilonet_store.calibration j WHERE j.station_id = s.id
            AND j.jump AND j.valid_from > p.measured - interval '30 days') AS jump
    FROM ceilonet_store.period p WHERE p.station_id = s.id AND p.constant IS NOT NULL
    ORDER BY p.measured DESC LIMIT 1
) AS c ON true,
LATERAL (
    SELECT count(*) FILTER (WHERE NOT parked AND ready_at <= now()) AS pending,
        count(*) FILTER (WHERE parked) AS parked, max(error) AS error
    FROM ceilonet_store.pending WHERE station_id = s.id
) AS w;
COMMENT ON COLUMN station_status.state IS
    'The first that holds of retired, failing, no_data, stale, alarm, ok [text]';
