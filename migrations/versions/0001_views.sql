-- The public interface. Each view is followed by the comments on its columns: "meaning [unit]".

CREATE FUNCTION ceilonet_store.flag_names(bits integer) RETURNS text[]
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
        CASE WHEN bits & 2097152 > 0 THEN 'direct_sun' END
    ], NULL)
$$;

-- Comments a view, and its columns from a list of name, comment, name, comment, ...
CREATE PROCEDURE ceilonet_store.describe(relation regclass, summary text, VARIADIC columns text[])
LANGUAGE plpgsql AS $$
BEGIN
    EXECUTE format('COMMENT ON VIEW %s IS %L', relation, summary);
    columns := ARRAY[
        'station', 'Name of the station in the configuration [text]',
        'time', 'End of the interval [UTC]',
        'flags', 'Names of the flags that are set [text array]',
        'provenance', 'Version, settings and constant behind the row: see provenance [id]'
    ] || columns;
    FOR i IN 1 .. cardinality(columns) BY 2 LOOP
        CONTINUE WHEN i < 8 AND NOT EXISTS (
            SELECT FROM pg_attribute WHERE attrelid = relation AND attname = columns[i]);
        EXECUTE format('COMMENT ON COLUMN %s.%I IS %L', relation, columns[i], columns[i + 1]);
    END LOOP;
END $$;

CREATE VIEW mlh AS
SELECT s.name AS station, r.time,
    NULLIF(r.mlh, 'NaN') AS height_m,
    NULLIF(r.mlh_uncertainty, 'NaN') AS uncertainty_m,
    NULLIF(r.mlh_wavelet, 'NaN') AS wavelet_m,
    NULLIF(r.mlh_peak, 'NaN') AS peak_m,
    ceilonet_store.flag_names(r.mlh_flags) AS flags,
    r.final_at <= s.last_result AND NOT EXISTS (
        SELECT FROM ceilonet_store.pending p
        WHERE p.station_id = r.station_id AND p.kind = 'products'
            AND p.first <= r.final_at AND p.last >= r.time - interval '30 hours') AS final,
    NULLIF(r.mlh_firmware, 'NaN') AS firmware_m,
    NULLIF(r.aerosol_top, 'NaN') AS aerosol_top_m,
    r.profiles,
    NULLIF(r.cloud_fraction, 'NaN') AS cloud_fraction,
    r.provenance_id AS provenance
FROM ceilonet_store.summary r JOIN ceilonet_store.station s ON s.id = r.station_id;
CALL ceilonet_store.describe('mlh', 'Mixing layer height: a row per station and interval with data',
    'height_m', 'Best estimate, above ground; the flags say why it is NULL [m]',
    'uncertainty_m', 'Standard uncertainty of height_m [m]',
    'wavelet_m', 'The wavelet method''s own pick, above ground [m]',
    'peak_m', 'The peak method''s own pick, above ground [m]',
    'final', 'Whether the data have moved on so far that newer profiles cannot change it [boolean]',
    'firmware_m', 'The instrument''s own lowest layer, the median of the interval [m]',
    'aerosol_top_m', 'Top of the residual layer, or of all aerosol joined to the ground [m]',
    'profiles', 'Profiles averaged [count]',
    'cloud_fraction', 'Share of those profiles with cloud [1]');

CREATE VIEW mlh_candidates AS
SELECT s.name AS station, r.time, c.method, c.height_m, c.quality,
    (ARRAY['possible', 'likely', 'highly_likely'])[c.class] AS class
FROM ceilonet_store.summary r JOIN ceilonet_store.station s ON s.id = r.station_id,
LATERAL (
    SELECT 'wavelet', *, NULL FROM unnest(r.mlh_wavelet_candidates, r.mlh_wavelet_quality)
    UNION ALL
    SELECT 'peak', * FROM unnest(r.mlh_peak_candidates, r.mlh_peak_quality, r.mlh_peak_class)
) AS c (method, height_m, quality, class)
WHERE c.height_m <> 'NaN';
CALL ceilonet_store.describe('mlh_candidates', 'Layer tops that the two methods found: a row each',
    'method', 'wavelet or peak [text]',
    'height_m', 'Height above ground [m]',
    'quality', 'Wavelet: quality index from 0 to 1 [1]. Peak: quality factor Q [1/km]',
    'class', 'Peak only: possible, likely or highly_likely [text]');

CREATE VIEW elevated_layers AS
SELECT s.name AS station, r.time, l.base_m, l.top_m
FROM ceilonet_store.summary r JOIN ceilonet_store.station s ON s.id = r.station_id,
unnest(r.elevated_base, r.elevated_top) AS l (base_m, top_m);
CALL ceilonet_store.describe('elevated_layers', 'Aerosol layers aloft: a row each, up to three',
    'base_m', 'Where it reaches half its strength, above ground [m]',
    'top_m', 'Where it has fallen to half again, above ground [m]');

CREATE VIEW cloud_base AS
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
    r.provenance_id AS provenance
FROM ceilonet_store.cloud r JOIN ceilonet_store.station s ON s.id = r.station_id;
CALL ceilonet_store.describe('cloud_base', 'Cloud base: a row per profile, clear ones too',
    'time', 'Time stamp of the profile, the end of its measurement [UTC]',
    'height_m', 'Where the lowest cloud begins, above ground; NULL with no_signal is not clear [m]',
    'sor_m', 'Where slant optical range falls to 1000 m, above ground; NULL in thin cloud [m]',
    'sor_uncertainty_m', 'Standard uncertainty of sor_m [m]',
    'mor_m', 'Where meteorological optical range falls to 1000 m, above ground [m]',
    'layers_m', 'Where each of up to three layers begins, lowest first [m]',
    'firmware_m', 'The instrument''s own lowest base, above ground [m]',
    'vertical_visibility_m', 'Where optical depth reaches 3, above ground [m]',
    'firmware_vertical_visibility_m', 'The instrument''s own vertical visibility [m]',
    'optical_depth', 'Optical depth that the inversion reached [1]');

CREATE VIEW sky_condition AS
SELECT name AS station, time, metar, aerodrome, coverage FROM ceilonet_store.sky;
CALL ceilonet_store.describe('sky_condition', 'METAR cloud groups; not for flight operations',
    'station', 'Name of the station or the aerodrome [text]',
    'time', 'End of the half hour [UTC]',
    'metar', 'The groups; ////// where the data do not allow any [text]',
    'aerodrome', 'Whether the row is an aerodrome''s [boolean]',
    'coverage', 'Share of the half hour with usable profiles [1]');

CREATE VIEW backscatter AS
SELECT s.name AS station, r.time,
    ((l.level - 0.5) * 30)::real AS height_m,
    NULLIF(l.attenuated, 'NaN') AS attenuated,
    NULLIF(l.aerosol, 'NaN') AS aerosol,
    NULLIF(l.uncertainty, 'NaN') AS uncertainty,
    ceilonet_store.flag_names(l.flags) AS flags,
    NULLIF(l.aerosol, 'NaN') * p.lidar_ratio AS extinction,
    NULLIF(l.snr, 'NaN') AS snr,
    r.provenance_id AS provenance
FROM ceilonet_store.backscatter r
JOIN ceilonet_store.station s ON s.id = r.station_id
JOIN ceilonet_store.provenance p ON p.id = r.provenance_id,
unnest(r.attenuated_backscatter, r.aerosol_backscatter, r.aerosol_backscatter_uncertainty,
    r.signal_to_noise, r.backscatter_flags)
    WITH ORDINALITY AS l (attenuated, aerosol, uncertainty, snr, flags, level);
CALL ceilonet_store.describe('backscatter', 'Backscatter: a row per interval and 30 m level',
    'height_m', 'Centre of the level, above ground [m]',
    'attenuated', 'Attenuated backscatter, cloud included [1/(m sr)]',
    'aerosol', 'Particle backscatter [1/(m sr)]',
    'uncertainty', 'Standard uncertainty of aerosol [1/(m sr)]',
    'extinction', 'Particle extinction, from the assumed lidar ratio [1/m]',
    'snr', 'Signal-to-noise ratio of attenuated [1]');

CREATE VIEW aerosol_column AS
SELECT s.name AS station, r.time,
    NULLIF(r.aod, 'NaN') AS aod,
    NULLIF(r.aod_uncertainty, 'NaN') AS aod_uncertainty,
    NULLIF(r.integrated_backscatter, 'NaN') AS integrated_backscatter,
    ceilonet_store.flag_names(r.aod_flags) AS flags,
    NULLIF(r.usable_height, 'NaN') AS usable_height_m,
    r.provenance_id AS provenance
FROM ceilonet_store.summary r JOIN ceilonet_store.station s ON s.id = r.station_id;
CALL ceilonet_store.describe('aerosol_column', 'Aerosol from the ground to 4 km: a row per interval',
    'aod', 'Optical depth at the laser''s wavelength; NULL with cloud in the column [1]',
    'aod_uncertainty', 'Standard uncertainty of aod [1]',
    'integrated_backscatter', 'Particle backscatter integrated over the column [1/sr]',
    'usable_height_m', 'Top of the usable cloud-free signal, above ground [m]');

CREATE VIEW calibration AS
SELECT s.name AS station, c.valid_from, c.constant,
    c.constant * sqrt(c.random ^ 2 + c.systematic ^ 2) AS uncertainty, c.method,
    c.verdict = 'accepted' AS accepted, c.reason, c.id, c.verdict, c.instrument, c.step_factor,
    c.lidar_ratio
FROM ceilonet_store.calibration c JOIN ceilonet_store.station s ON s.id = c.station_id;
CALL ceilonet_store.describe('calibration', 'Every calibration attempt, and the nominal constant',
    'valid_from', 'End of the day measured; for a given constant, when it first applies [UTC]',
    'constant', 'Signal over attenuated backscatter; NULL if declined [the signal''s unit x m sr]',
    'uncertainty', 'Standard uncertainty [the unit of constant]',
    'method', 'nominal, configured, manual, rayleigh, photometer, cloud or steps [text]',
    'accepted', 'Whether it counts [boolean]',
    'reason', 'What it rests on, or why it was declined [text]',
    'id', 'For "ceilonet calibration reject" [id]',
    'verdict', 'accepted; declined by the method; outlier; rejected by an operator [text]',
    'instrument', 'Model and serial number [text]',
    'step_factor', 'Loss of sensitivity for 5 units of the detector''s step [1]',
    'lidar_ratio', 'Of the aerosol, from the photometer [sr]');

CREATE VIEW calibration_in_force AS
SELECT s.name AS station, p.instrument, p.start AS valid_from,
    lead(p.start) OVER (PARTITION BY s.name, p.instrument ORDER BY p.start) AS valid_to,
    p.constant, p.constant * p.uncertainty AS uncertainty, p.method, p.measured, p.step_factor
FROM ceilonet_store.period p JOIN ceilonet_store.station s ON s.id = p.station_id;
CALL ceilonet_store.describe('calibration_in_force',
    'The estimate from the accepted constants, which results use unless one is configured',
    'instrument', 'Model and serial number that it applies to [text]',
    'valid_from', 'It applies to intervals that end after this [UTC]',
    'valid_to', 'And up to this; NULL for the present one [UTC]',
    'constant', 'Signal over attenuated backscatter [the signal''s unit x m sr]',
    'uncertainty', 'Standard uncertainty when it was measured [the unit of constant]',
    'method', 'That of the last constant in it [text]',
    'measured', 'The time of that [UTC]',
    'step_factor', 'Used for old Lufft firmware alone [1]');

CREATE VIEW soundings AS
SELECT s.name AS station, r.time, length(r.levels) / 20 AS levels
FROM ceilonet_store.sounding r JOIN ceilonet_store.station s ON s.id = r.station_id;
CALL ceilonet_store.describe('soundings', 'The radiosondes that are stored',
    'time', 'Launch [UTC]',
    'levels', 'Levels below 20 km [count]');

CREATE VIEW photometry AS
SELECT s.name AS station, r.time, r.depth AS aod_1020, r.exponent AS angstrom_exponent
FROM ceilonet_store.photometry r JOIN ceilonet_store.station s ON s.id = r.station_id;
CALL ceilonet_store.describe('photometry', 'The sun photometer''s readings',
    'time', 'Time of the reading [UTC]',
    'aod_1020', 'Aerosol optical depth at 1020 nm [1]',
    'angstrom_exponent', 'Its dependence on wavelength there [1]');

CREATE VIEW latest AS
SELECT s.name AS station, s.last_interval AS time,
    NULLIF(s.mlh, 'NaN') AS mlh_m,
    NULLIF(s.mlh_uncertainty, 'NaN') AS mlh_uncertainty_m,
    CASE WHEN s.mlh_flags IS NOT NULL THEN ceilonet_store.flag_names(s.mlh_flags) END AS mlh_flags,
    NULLIF(s.cbh, 'NaN') AS cloud_base_m,
    NULLIF(s.cbh_sor, 'NaN') AS sor_m,
    CASE WHEN s.cbh_flags IS NOT NULL THEN ceilonet_store.flag_names(s.cbh_flags) END AS cloud_flags,
    k.metar
FROM ceilonet_store.station s
LEFT JOIN LATERAL (
    SELECT metar FROM ceilonet_store.sky WHERE name = s.name
        AND time > s.last_result - interval '45 min' AND time <= s.last_result + interval '30 min'
    ORDER BY time DESC LIMIT 1
) AS k ON true;
CALL ceilonet_store.describe('latest', 'The newest results of each station, however old',
    'mlh_m', 'Mixing layer height, provisional [m]',
    'mlh_uncertainty_m', 'Its standard uncertainty [m]',
    'mlh_flags', 'Its flags [text array]',
    'cloud_base_m', 'Where the lowest cloud begins in the newest profile [m]',
    'sor_m', 'Cloud base by slant optical range in it [m]',
    'cloud_flags', 'Their flags [text array]',
    'metar', 'The cloud groups of that time [text]');

CREATE VIEW provenance AS
SELECT id AS provenance, version, model, wavelength AS wavelength_m, constant, calibration,
    constant * constant_uncertainty AS constant_uncertainty, sounding, settings
FROM ceilonet_store.provenance;
CALL ceilonet_store.describe('provenance', 'What lies behind a result',
    'provenance', 'The value in the products'' column of this name [id]',
    'version', 'Release of ceilonet [text]',
    'model', 'Instrument model [text]',
    'wavelength_m', 'Wavelength of the laser [m]',
    'constant', 'Calibration constant used [the instrument''s signal unit x m sr]',
    'calibration', 'Where that constant came from [text]',
    'constant_uncertainty', 'Its standard uncertainty [the unit of constant]',
    'sounding', 'Launch of the sounding used; NULL for the standard atmosphere [UTC]',
    'settings', 'Every retrieval setting, in SI units [JSON]');

CREATE VIEW housekeeping AS
SELECT s.name AS station, r.time, u.model, u.serial, u.firmware,
    array_remove(r.cloud_layers_firmware, 'NaN') AS cloud_layers_m,
    NULLIF(r.vertical_visibility_firmware, 'NaN') AS vertical_visibility_m,
    array_remove(r.mlh_firmware, 'NaN') AS aerosol_layers_m,
    NULLIF(r.tilt, 'NaN') AS tilt_deg,
    NULLIF(r.window_transmission, 'NaN') AS window_percent,
    NULLIF(r.laser_energy, 'NaN') AS laser_percent,
    NULLIF(r.laser_temperature, 'NaN') AS laser_temperature_k,
    NULLIF(r.internal_temperature, 'NaN') AS internal_temperature_k,
    NULLIF(r.external_temperature, 'NaN') AS external_temperature_k,
    NULLIF(r.background, 'NaN') AS background,
    string_to_array(r.alarms, ' ') AS alarms,
    string_to_array(r.warnings, ' ') AS warnings,
    string_to_array(r.weather, ' ') AS weather
FROM ceilonet_store.profile r
JOIN ceilonet_store.station s ON s.id = r.station_id
JOIN ceilonet_store.setup u ON u.id = r.setup_id;
CALL ceilonet_store.describe('housekeeping', 'What the instrument itself reported: a row per profile',
    'time', 'Time stamp of the profile [UTC]',
    'model', 'Model, as recognised from the file [text]',
    'serial', 'Serial number, of the optical module on a Lufft [text]',
    'firmware', 'Firmware version [text]',
    'cloud_layers_m', 'Cloud bases above ground, lowest first [m]',
    'vertical_visibility_m', 'Vertical visibility [m]',
    'aerosol_layers_m', 'Mixing or aerosol layer tops above ground [m]',
    'tilt_deg', 'Angle of the beam from the zenith [degree]',
    'window_percent', 'Transmission of the window [%]',
    'laser_percent', 'Pulse energy relative to nominal [%]',
    'laser_temperature_k', 'Temperature of the laser or optical module [K]',
    'internal_temperature_k', 'Temperature inside the housing [K]',
    'external_temperature_k', 'Temperature outside the housing [K]',
    'background', 'Background light [the instrument''s own unit]',
    'alarms', 'Names of faults [text array]',
    'warnings', 'Names of warnings [text array]',
    'weather', 'fog or precipitation, where the instrument detects them [text array]');

CREATE VIEW ingested_files AS
SELECT s.name AS station, f.path, f.profiles, f.rejected, f.state, f.reason,
    NULLIF(f.format, '') AS format, f.first_profile, f.last_profile, f.read_at
FROM ceilonet_store.file f JOIN ceilonet_store.station s ON s.id = f.station_id;
CALL ceilonet_store.describe('ingested_files', 'Every file that was found in an inbox',
    'path', 'Where the daemon found it [text]',
    'profiles', 'Usable records in it; a repeated stamp counts once [count]',
    'rejected', 'Records that were lost or set aside [count]',
    'state', 'ok; partial: some records rejected; empty: no records; failed: nothing usable [text]',
    'reason', 'What was rejected, and why [text]',
    'format', 'The format that was recognised [text]',
    'first_profile', 'Its earliest stamp [UTC]',
    'last_profile', 'Its latest stamp [UTC]',
    'read_at', 'When it was last read [UTC]');

CREATE VIEW station_status AS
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
CALL ceilonet_store.describe('station_status', 'The state of each station',
    'last_profile', 'Stamp of the newest profile stored [UTC]',
    'last_result', 'Stamp of the newest profile processed [UTC]',
    'state', 'The first that holds of failing, no_data, stale, alarm, ok [text]',
    'model', 'Model of the newest profile, as recognised from its file [text]',
    'serial', 'Its serial number [text]',
    'latitude', 'From the configuration, else from the files [degree north]',
    'longitude', 'From the configuration, else from the files [degree east]',
    'altitude_m', 'Ground above sea level [m]',
    'pending', 'Jobs that wait, each for a span of up to 6 hours or for a day [count]',
    'parked', 'Spans that failed too often, and wait for "ceilonet retry" [count]',
    'failed_files', 'Files of which nothing could be read [count]',
    'constant', 'The one behind the newest result [the signal''s unit x m sr]',
    'calibration', 'Where it came from [text]',
    'last_calibration', 'When a constant was last measured or set [UTC]',
    'calibration_change', 'Relative change of the estimate in the 30 days before that [1]',
    'alarms', 'Faults in the newest profile [text array]',
    'warnings', 'Warnings in the newest profile [text array]',
    'problems', 'What needs an operator''s attention [text array]');
