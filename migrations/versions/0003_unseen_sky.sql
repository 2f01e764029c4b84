ALTER TABLE ceilonet_store.cloud ADD COLUMN clear_height real NOT NULL DEFAULT 'NaN';
-- The flags that most intervals of the station's newest hour have.
ALTER TABLE ceilonet_store.station ADD COLUMN lasting_flags integer NOT NULL DEFAULT 0;

CREATE OR REPLACE FUNCTION ceilonet_store.flag_names(bits integer) RETURNS text[]
LANGUAGE sql IMMUTABLE PARALLEL SAFE AS $$
    SELECT array_remove(ARRAY[
        CASE WHEN bits & 1 > 0 THEN 'cloud' END,
        CASE WHEN bits & 2 > 0 THEN 'fog' END,
        CASE WHEN bits & 4 > 0 THEN 'precipitation' END,
        CASE WHEN bits & 8 > 0 THEN 'low_signal' END,
        CASE WHEN bits & 16 > 0 THEN 'below_overlap' END,
        CASE WHEN bits & 32 > 0 THEN 'uncalibrated' END,
        CASE WHEN bits & 64 > 0 THEN 'ambiguous' END,
        CASE WHEN bits & 128 > 0 THEN 'instrument_alarm' END,
        CASE WHEN bits & 256 > 0 THEN 'too_few_profiles' END,
        CASE WHEN bits & 512 > 0 THEN 'instrument_warning' END,
        CASE WHEN bits & 1024 > 0 THEN 'no_signal' END,
        CASE WHEN bits & 2048 > 0 THEN 'no_position' END,
        CASE WHEN bits & 4096 > 0 THEN 'no_layer' END,
        CASE WHEN bits & 8192 > 0 THEN 'cloud_topped' END,
        CASE WHEN bits & 16384 > 0 THEN 'thin_cloud' END,
        CASE WHEN bits & 32768 > 0 THEN 'standard_atmosphere' END,
        CASE WHEN bits & 65536 > 0 THEN 'assumed_humidity' END,
        CASE WHEN bits & 131072 > 0 THEN 'virga' END,
        CASE WHEN bits & 262144 > 0 THEN 'dense_aerosol' END,
        CASE WHEN bits & 524288 > 0 THEN 'saturation' END,
        CASE WHEN bits & 1048576 > 0 THEN 'dirty_window' END,
        CASE WHEN bits & 2097152 > 0 THEN 'direct_sun' END,
        CASE WHEN bits & 4194304 > 0 THEN 'obscured' END,
        CASE WHEN bits & 8388608 > 0 THEN 'mist' END,
        CASE WHEN bits & 16777216 > 0 THEN 'suspect_constant' END,
        CASE WHEN bits & 33554432 > 0 THEN 'firmware_disagrees' END
    ], NULL)
$$;

CREATE OR REPLACE VIEW cloud_base AS
SELECT s.name AS station, r.time,
    NULLIF(r.cbh, 'NaN') AS height_m,
    NULLIF(r.cbh_sor, 'NaN') AS sor_m,
    NULLIF(r.cbh_firmware, 'NaN') AS firmware_m,
    NULLIF(r.vertical_visibility, 'NaN') AS vertical_visibility_m,
    ceilonet_store.flag_names(r.cbh_flags) AS flags,
    NULLIF(r.cbh_sor_uncertainty, 'NaN') AS sor_uncertainty_m,
    NULLIF(r.cbh_mor, 'NaN') AS mor_m,
    r.cbh_layers AS layers_m,
    NULLIF(r.vertical_visibility_firmware, 'NaN') AS firmware_vertical_visibility_m,
    NULLIF(r.cloud_optical_depth, 'NaN') AS optical_depth,
    r.provenance_id AS provenance,
    NULLIF(r.clear_height, 'NaN') AS clear_height_m
FROM ceilonet_store.cloud r JOIN ceilonet_store.station s ON s.id = r.station_id;
COMMENT ON COLUMN cloud_base.height_m IS
    'Where the lowest cloud begins, above ground; NULL with obscured is not clear [m]';
COMMENT ON COLUMN cloud_base.clear_height_m IS
    'Height up to which a cloud would have shown; NULL unless the profile is clear [m]';

CREATE OR REPLACE VIEW station_status AS
SELECT s.name AS station, s.last_profile, s.last_result,
    CASE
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
