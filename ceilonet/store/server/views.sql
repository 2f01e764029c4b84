-- The current views. This file is applied again after the migrations of every upgrade. A view can
-- only gain columns at its end, so grants and the views that users have built on it are kept.
-- The function flag_names is generated from the enumeration of flags, in schema.py.

-- Comments a view, and its columns from a list of alternating names and comments. A column's
-- comment has the form "meaning [unit]". Four common columns have a default comment.
CREATE OR REPLACE PROCEDURE ceilonet_store.describe(
    relation regclass, summary text, VARIADIC columns text[])
LANGUAGE plpgsql AS $$
BEGIN
    EXECUTE format('COMMENT ON VIEW %s IS %L', relation, summary);
    columns := ARRAY[
        'station', 'Name of the station in the configuration [text]',
        'time', 'End of the interval [UTC]',
        'flags', 'Names of the flags that are set [text array]',
        'provenance', 'The row of the view provenance that describes this result [id]'
    ] || columns;
    FOR i IN 1 .. cardinality(columns) BY 2 LOOP
        CONTINUE WHEN i < 8 AND NOT EXISTS (
            SELECT FROM pg_attribute WHERE attrelid = relation AND attname = columns[i]);
        EXECUTE format('COMMENT ON COLUMN %s.%I IS %L', relation, columns[i], columns[i + 1]);
    END LOOP;
END $$;

CREATE OR REPLACE VIEW mlh AS
SELECT s.name AS station, r.time,
    NULLIF(r.mlh, 'NaN') AS height_m,
    NULLIF(r.mlh_uncertainty, 'NaN') AS uncertainty_m,
    NULLIF(r.mlh_wavelet, 'NaN') AS wavelet_m,
    NULLIF(r.mlh_peak, 'NaN') AS peak_m,
    ceilonet_store.flag_names(r.mlh_flags) AS flags,
    r.final_at <= s.last_result AND NOT EXISTS (
        SELECT FROM ceilonet_store.pending p
        WHERE p.station_id = r.station_id AND p.kind = 'products'
            AND p.first <= r.final_at AND p.last >= r.time - interval '7 hours') AS final,
    NULLIF(r.mlh_firmware, 'NaN') AS firmware_m,
    NULLIF(r.aerosol_top, 'NaN') AS aerosol_top_m,
    r.profiles,
    NULLIF(r.cloud_fraction, 'NaN') AS cloud_fraction,
    r.provenance_id AS provenance,
    NULLIF(r.mlh_lower, 'NaN') AS lower_m,
    NULLIF(r.mlh_upper, 'NaN') AS upper_m
FROM ceilonet_store.summary r JOIN ceilonet_store.station s ON s.id = r.station_id;
CALL ceilonet_store.describe('mlh',
    'Mixing layer height, with one row for each station and interval that has data',
    'height_m', 'Best estimate of the height above ground; the flags say why it is NULL [m]',
    'uncertainty_m', 'Standard uncertainty of height_m [m]',
    'lower_m', '10th percentile of the probability distribution of height_m [m]',
    'upper_m', '90th percentile of the probability distribution of height_m [m]',
    'wavelet_m', 'Height above ground by the wavelet method alone [m]',
    'peak_m', 'Height above ground by the peak method alone [m]',
    'final', 'Whether newer profiles can no longer change the row [boolean]',
    'firmware_m', 'Median of the lowest layer top that the instrument reports [m]',
    'aerosol_top_m', 'Top of the residual layer, or of all aerosol connected to the ground [m]',
    'profiles', 'Number of profiles averaged [count]',
    'cloud_fraction', 'Fraction of the profiles that have cloud [1]');

CREATE OR REPLACE VIEW mlh_hourly AS
SELECT s.name AS station, r.time, r.mlh AS height_m, r.mlh_uncertainty AS uncertainty_m, r.intervals,
    r.final_at <= s.last_result AND NOT EXISTS (
        SELECT FROM ceilonet_store.pending p
        WHERE p.station_id = r.station_id AND p.kind = 'products'
            AND p.first <= r.final_at AND p.last >= r.first - interval '7 hours') AS final
FROM ceilonet_store.hourly r JOIN ceilonet_store.station s ON s.id = r.station_id;
CALL ceilonet_store.describe('mlh_hourly',
    'Mixing layer height, with one row for each station and hour that has data',
    'time', 'End of the hour [UTC]',
    'height_m', 'Median of the usable heights above ground; NULL if they cover under 30 minutes [m]',
    'uncertainty_m', 'Standard uncertainty of height_m, including the variation within the hour [m]',
    'intervals', 'Number of intervals with a height that is not ambiguous or under an alarm [count]',
    'final', 'Whether newer profiles can no longer change the row [boolean]');

CREATE OR REPLACE VIEW mlh_candidates AS
SELECT s.name AS station, r.time, c.method, c.height_m, c.quality,
    (ARRAY['possible', 'likely', 'highly_likely'])[c.class] AS class
FROM ceilonet_store.summary r JOIN ceilonet_store.station s ON s.id = r.station_id,
LATERAL (
    SELECT 'wavelet', *, NULL FROM unnest(r.mlh_wavelet_candidates, r.mlh_wavelet_quality)
    UNION ALL
    SELECT 'peak', * FROM unnest(r.mlh_peak_candidates, r.mlh_peak_quality, r.mlh_peak_class)
) AS c (method, height_m, quality, class)
WHERE c.height_m <> 'NaN';
CALL ceilonet_store.describe('mlh_candidates',
    'Layer tops that the wavelet and peak methods found, one in each row',
    'method', 'wavelet or peak [text]',
    'height_m', 'Height above ground [m]',
    'quality', 'Wavelet: quality index from 0 to 1 [1]. Peak: quality factor Q [1/km]',
    'class', 'For the peak method: possible, likely or highly_likely [text]');

CREATE OR REPLACE VIEW elevated_layers AS
SELECT s.name AS station, r.time, l.base_m, l.top_m
FROM ceilonet_store.summary r JOIN ceilonet_store.station s ON s.id = r.station_id,
unnest(r.elevated_base, r.elevated_top) AS l (base_m, top_m);
CALL ceilonet_store.describe('elevated_layers',
    'Elevated aerosol layers, one in each row and up to three in an interval',
    'base_m', 'Height above ground at which backscatter rises to half its maximum [m]',
    'top_m', 'Height above ground at which backscatter falls to half its maximum [m]');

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
    NULLIF(r.clear_height, 'NaN') AS clear_height_m,
    r.cbh_layers_firmware AS firmware_layers_m
FROM ceilonet_store.cloud r JOIN ceilonet_store.station s ON s.id = r.station_id;
CALL ceilonet_store.describe('cloud_base',
    'Cloud base, with one row for each profile, whether cloudy or clear',
    'time', 'Time stamp of the profile, at the end of its measurement [UTC]',
    'height_m', 'Lowest cloud base above ground; NULL with obscured is not a clear sky [m]',
    'sor_m', 'Height above ground at which slant optical range is 1000 m; NULL in thin cloud [m]',
    'sor_uncertainty_m', 'Standard uncertainty of sor_m [m]',
    'mor_m', 'Height above ground at which meteorological optical range falls to 1000 m [m]',
    'layers_m', 'Bases of up to three cloud layers, lowest first [m]',
    'firmware_m', 'Lowest cloud base above ground that the instrument reports [m]',
    'vertical_visibility_m', 'Height above ground at which optical depth reaches 3 [m]',
    'firmware_vertical_visibility_m', 'Vertical visibility that the instrument reports [m]',
    'firmware_layers_m', 'Up to three cloud bases that the instrument reports [m]',
    'optical_depth', 'Optical depth at the end of the cloud inversion [1]',
    'clear_height_m', 'Height up to which cloud would have been detected; NULL unless clear [m]');

-- The reports of releases before 0.3 have no numbers, so their ceiling is read from their groups.
CREATE OR REPLACE VIEW sky_condition AS
SELECT name AS station, time, metar, aerodrome, coverage,
    coalesce(ceiling, substring(metar FROM '(?:BKN|OVC|VV)([0-9]{3})')::real * real '30.48')
        AS ceiling_m,
    total_oktas, bases AS bases_m, oktas
FROM ceilonet_store.sky;
CREATE OR REPLACE VIEW current_sky AS
SELECT name AS station, time, metar, true AS aerodrome, coverage, ceiling AS ceiling_m,
    total_oktas, bases AS bases_m, oktas, speci
FROM ceilonet_store.sky_minute;
DO $$
DECLARE shared text[] := ARRAY[
    'station', 'Name of the station or the aerodrome [text]',
    'time', 'End of the half hour that the report describes [UTC]',
    'metar', 'The cloud groups; ////// where the data are insufficient [text]',
    'aerodrome', 'Whether the row belongs to an aerodrome [boolean]',
    'coverage', 'Fraction of the half hour with usable profiles [1]',
    'ceiling_m', 'Lowest base of 5 oktas or more, or vertical visibility; NULL if none is known [m]',
    'total_oktas', 'Total cloud cover; 8 if the sky is obscured, and NULL if it is unknown [oktas]',
    'bases_m', 'Bases of the reported layers, above the aerodrome or the ground [m]',
    'oktas', 'Cloud amounts of the reported layers [oktas]'];
DECLARE with_speci text[] :=
    shared || ARRAY['speci', 'Whether the ceiling has crossed a limit at this minute [boolean]'];
BEGIN
    CALL ceilonet_store.describe('sky_condition',
        'Routine METAR cloud groups, which are not certified for flight operations',
        VARIADIC shared);
    CALL ceilonet_store.describe('current_sky',
        'Sky condition of each aerodrome for each minute of its newest 48 hours; not certified',
        VARIADIC with_speci);
END $$;

CREATE OR REPLACE VIEW backscatter AS
SELECT s.name AS station, r.time,
    ((l.level - 0.5) * 30)::real AS height_m,
    NULLIF(l.attenuated, 'NaN') AS attenuated,
    NULLIF(l.aerosol, 'NaN') AS aerosol,
    NULLIF(l.uncertainty, 'NaN') AS uncertainty,
    ceilonet_store.flag_names(l.flags) AS flags,
    NULLIF(l.aerosol, 'NaN') * p.lidar_ratio AS extinction,
    NULLIF(l.snr, 'NaN') AS snr,
    r.provenance_id AS provenance,
    NULLIF(l.depolarisation, 'NaN') AS depolarisation,
    (ARRAY['clear', 'aerosol', 'depolarising_aerosol', 'liquid_cloud', 'ice_cloud', 'precipitation',
        'unseen', 'cloud'])[l.class + 1] AS class,
    NULLIF(l.aerosol, 'NaN') * p.lidar_ratio * m.factor AS mass_concentration,
    (sqrt(NULLIF(l.uncertainty, 'NaN')::float8 ^ 2 + (l.aerosol::float8 * m.uncertainty) ^ 2)
        * p.lidar_ratio * m.factor)::real AS mass_concentration_uncertainty,
    t.plume
FROM ceilonet_store.backscatter r
JOIN ceilonet_store.station s ON s.id = r.station_id
JOIN ceilonet_store.provenance p ON p.id = r.provenance_id,
LATERAL (
    SELECT range_agg(int8range((lowest / 30)::bigint, (highest / 30)::bigint, '(]')), max(peak)
    FROM ceilonet_store.summary y, unnest(y.plume_tracked, y.plume_lowest, y.plume_highest, y.plume_peak)
        AS layer (tracked, lowest, highest, peak)
    WHERE y.station_id = r.station_id AND y.time = r.time AND tracked = 1) AS plumes (levels, peak),
unnest(r.attenuated_backscatter, r.aerosol_backscatter, r.aerosol_backscatter_uncertainty,
    r.signal_to_noise, r.backscatter_flags, r.depolarisation, r.target_class)
    WITH ORDINALITY AS l (attenuated, aerosol, uncertainty, snr, flags, depolarisation, class, level),
LATERAL (SELECT coalesce(l.level <@ plumes.levels, false)) AS t (plume),
-- Only the first three classes have a mass. Results of releases before 0.3 keep their conversion.
-- The limits during an episode are MAX_HAZE and MAX_OVER_PEAK of aerosol_types.py.
LATERAL (SELECT
    CASE WHEN p.background_mass_factor IS NULL THEN p.mass_factor WHEN l.class > 2 THEN NULL
        WHEN p.mass_factor <> p.background_mass_factor AND l.aerosol > 2.5e-6::real
            AND NOT (t.plume AND l.aerosol <= 3 * plumes.peak) THEN NULL
        -- Retention can drop an interval's layers before its profile. Its type is then unknown.
        WHEN p.mass_factor <> p.background_mass_factor AND NOT EXISTS (
            SELECT FROM ceilonet_store.summary y WHERE y.station_id = r.station_id AND y.time = r.time) THEN NULL
        WHEN t.plume THEN p.mass_factor ELSE p.background_mass_factor END,
    CASE WHEN t.plume THEN p.mass_uncertainty
        ELSE coalesce(p.background_mass_uncertainty, p.mass_uncertainty) END) AS m (factor, uncertainty);
CALL ceilonet_store.describe('backscatter',
    'Backscatter, with one row for each interval and 30 m level',
    'height_m', 'Centre of the level, above ground [m]',
    'attenuated', 'Attenuated backscatter with the learnt corrections, cloud included [1/(m sr)]',
    'aerosol', 'Particle backscatter [1/(m sr)]',
    'uncertainty', 'Standard uncertainty of the particle backscatter [1/(m sr)]',
    'extinction', 'Particle extinction, from the assumed lidar ratio [1/m]',
    'snr', 'Signal-to-noise ratio of the attenuated backscatter [1]',
    'depolarisation', 'Volume linear depolarisation ratio, where measured with enough signal [1]',
    'class', 'clear, aerosol, depolarising_aerosol, liquid_cloud, ice_cloud, precipitation, unseen, or cloud of unknown phase [text]',
    'mass_concentration', 'Particle mass, as aerosol_type in a plume and as background_type elsewhere [kg/m3]',
    'mass_concentration_uncertainty', 'Standard uncertainty of mass_concentration [kg/m3]',
    'plume', 'Whether the level lies in the layer of an aerosol_layer event [boolean]');

CREATE OR REPLACE VIEW aerosol_column AS
SELECT s.name AS station, r.time,
    NULLIF(r.aod, 'NaN') AS aod,
    NULLIF(r.aod_uncertainty, 'NaN') AS aod_uncertainty,
    NULLIF(r.integrated_backscatter, 'NaN') AS integrated_backscatter,
    ceilonet_store.flag_names(r.aod_flags) AS flags,
    NULLIF(r.usable_height, 'NaN') AS usable_height_m,
    r.provenance_id AS provenance
FROM ceilonet_store.summary r JOIN ceilonet_store.station s ON s.id = r.station_id;
CALL ceilonet_store.describe('aerosol_column',
    'Aerosol from the ground to 4 km, with one row for each interval',
    'aod', 'Aerosol optical depth at the laser wavelength; NULL with cloud in the column [1]',
    'aod_uncertainty', 'Standard uncertainty of aod [1]',
    'integrated_backscatter', 'Particle backscatter integrated over the column [1/sr]',
    'usable_height_m', 'Top of the usable cloud-free signal, above ground [m]');

CREATE OR REPLACE VIEW calibration AS
SELECT s.name AS station, c.valid_from, c.constant,
    c.constant * sqrt(c.random ^ 2 + c.systematic ^ 2) AS uncertainty, c.method,
    c.verdict = 'accepted' AS accepted, c.reason, c.id, c.verdict, c.instrument, c.step_factor,
    c.lidar_ratio
FROM ceilonet_store.calibration c JOIN ceilonet_store.station s ON s.id = c.station_id
WHERE NOT c.withdrawn;
CALL ceilonet_store.describe('calibration',
    'Every calibration attempt, and the nominal and configured constants',
    'valid_from', 'End of the day measured; for a given constant, when it first applies [UTC]',
    'constant', 'Signal divided by attenuated backscatter; NULL if declined [the signal''s unit x m sr]',
    'uncertainty', 'Standard uncertainty of the constant [the unit of constant]',
    'method', 'nominal, configured, manual, rayleigh, photometer, cloud or steps [text]',
    'accepted', 'Whether the attempt is used [boolean]',
    'reason', 'The data behind the attempt, or why it was declined [text]',
    'id', 'The number that "ceilonet calibration reject" takes [id]',
    'verdict', 'accepted; declined by the method; outlier; rejected by an operator [text]',
    'instrument', 'Model and serial number [text]',
    'step_factor', 'Factor by which sensitivity falls for 5 units of the detector step [1]',
    'lidar_ratio', 'Lidar ratio of the aerosol, from the sun photometer [sr]');

CREATE OR REPLACE VIEW calibration_in_force AS
SELECT s.name AS station, p.instrument, p.start AS valid_from,
    lead(p.start) OVER (PARTITION BY s.name, p.instrument ORDER BY p.start) AS valid_to,
    p.constant, p.constant * p.uncertainty AS uncertainty, p.method, p.measured, p.step_factor
FROM ceilonet_store.period p JOIN ceilonet_store.station s ON s.id = p.station_id;
CALL ceilonet_store.describe('calibration_in_force',
    'The estimated constant, which results use unless one is configured',
    'instrument', 'Model and serial number of the instrument [text]',
    'valid_from', 'The constant applies to intervals that end after this time [UTC]',
    'valid_to', 'The constant applies up to this time; NULL for the current constant [UTC]',
    'constant', 'Signal divided by attenuated backscatter [the signal''s unit x m sr]',
    'uncertainty', 'Standard uncertainty at the time of measurement [the unit of constant]',
    'method', 'Method of the last measurement in the estimate [text]',
    'measured', 'Time of the last measurement in the estimate [UTC]',
    'step_factor', 'Detector step factor, used only for early Lufft firmware [1]');

CREATE OR REPLACE VIEW soundings AS
SELECT s.name AS station, r.time, length(r.levels) / 20 AS levels
FROM ceilonet_store.sounding r JOIN ceilonet_store.station s ON s.id = r.station_id WHERE r.used;
CALL ceilonet_store.describe('soundings', 'The stored radiosonde profiles',
    'time', 'Launch time [UTC]',
    'levels', 'Number of levels below 20 km [count]');

CREATE OR REPLACE VIEW model_profiles AS
SELECT s.name AS station, r.time, r.model AS weather_model, r.lead AS lead_s,
    r.latitude, r.longitude, length(r.levels) / 20 AS levels
FROM ceilonet_store.model_profile r JOIN ceilonet_store.station s ON s.id = r.station_id
WHERE r.used;
CALL ceilonet_store.describe('model_profiles', 'The stored profiles of weather models',
    'time', 'Time for which the profile is valid [UTC]',
    'weather_model', 'Name of the weather model [text]',
    'lead_s', 'Time since the start of the forecast; NULL if the file does not give it [s]',
    'latitude', 'Latitude of the grid point [degrees north]',
    'longitude', 'Longitude of the grid point [degrees east]',
    'levels', 'Number of levels below 20 km [count]');

CREATE OR REPLACE VIEW photometry AS
SELECT s.name AS station, r.time, r.depth AS aod_1020, r.exponent AS angstrom_exponent
FROM ceilonet_store.photometry r JOIN ceilonet_store.station s ON s.id = r.station_id WHERE r.used;
CALL ceilonet_store.describe('photometry', 'The stored sun photometer readings',
    'time', 'Time of the reading [UTC]',
    'aod_1020', 'Aerosol optical depth at 1020 nm [1]',
    'angstrom_exponent', 'Angstrom exponent near 1020 nm [1]');

CREATE OR REPLACE VIEW latest AS
SELECT s.name AS station, s.last_interval AS time,
    NULLIF(s.mlh, 'NaN') AS mlh_m,
    NULLIF(s.mlh_uncertainty, 'NaN') AS mlh_uncertainty_m,
    CASE WHEN s.mlh_flags IS NOT NULL THEN ceilonet_store.flag_names(s.mlh_flags) END AS mlh_flags,
    NULLIF(s.cbh, 'NaN') AS cloud_base_m,
    NULLIF(s.cbh_sor, 'NaN') AS sor_m,
    CASE WHEN s.cbh_flags IS NOT NULL THEN ceilonet_store.flag_names(s.cbh_flags) END AS cloud_flags,
    k.metar, k.time AS metar_time
FROM ceilonet_store.station s
LEFT JOIN LATERAL (
    SELECT metar, time FROM ceilonet_store.sky WHERE name = s.name
        AND time > s.last_result - interval '45 min' AND time <= s.last_result + interval '30 min'
    ORDER BY time DESC LIMIT 1
) AS k ON true;
CALL ceilonet_store.describe('latest', 'The newest results of each station, however old',
    'mlh_m', 'Provisional mixing layer height [m]',
    'mlh_uncertainty_m', 'Standard uncertainty of mlh_m [m]',
    'mlh_flags', 'Flags of mlh_m [text array]',
    'cloud_base_m', 'Lowest cloud base in the newest profile [m]',
    'sor_m', 'Cloud base by slant optical range in the newest profile [m]',
    'cloud_flags', 'Flags of the cloud bases [text array]',
    'metar', 'The routine METAR cloud groups that are nearest to the newest profile [text]',
    'metar_time', 'End of the half hour that metar describes [UTC]');

CREATE OR REPLACE VIEW provenance AS
SELECT id AS provenance, version, model, wavelength AS wavelength_m, constant, calibration,
    constant * constant_uncertainty AS constant_uncertainty, sounding, settings,
    overlap, background, mass_factor, mlh_model,
    CASE WHEN weather_model IS NOT NULL THEN 'model' WHEN sounding IS NOT NULL THEN 'sounding'
        ELSE 'standard' END AS atmosphere,
    weather_model
FROM ceilonet_store.provenance;
CALL ceilonet_store.describe('provenance',
    'The release, settings and calibration from which results were computed',
    'provenance', 'The value in the column provenance of the product views [id]',
    'version', 'Release of ceilonet [text]',
    'model', 'Instrument model [text]',
    'wavelength_m', 'Wavelength of the laser [m]',
    'constant', 'Calibration constant used [the instrument''s signal unit x m sr]',
    'calibration', 'Origin of the constant [text]',
    'constant_uncertainty', 'Standard uncertainty of the constant [the unit of constant]',
    'sounding', 'Launch time of the sounding used; NULL if none was used [UTC]',
    'settings', 'Every retrieval setting, in SI units [JSON]',
    'overlap', 'corrections.measured of the overlap correction used; NULL for none [UTC]',
    'background', 'corrections.measured of the background correction used; NULL for none [UTC]',
    'mass_factor', 'Particle mass divided by extinction in a plume, for the aerosol_type [kg/m2]',
    'mlh_model', 'File name and SHA-256 of the mixing height model; NULL before release 0.3 [text]',
    'atmosphere', 'Origin of the air''s density and humidity: sounding, model or standard [text]',
    'weather_model', 'The weather model whose profile was used; NULL if none was used [text]');

CREATE OR REPLACE VIEW housekeeping AS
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
CALL ceilonet_store.describe('housekeeping',
    'What the instrument itself reported, with one row for each profile',
    'time', 'Time stamp of the profile [UTC]',
    'model', 'Model, as recognised from the file [text]',
    'serial', 'Serial number; for a Lufft, that of the optical module [text]',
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

CREATE OR REPLACE VIEW ingested_files AS
SELECT s.name AS station, f.path, f.profiles, f.rejected, f.state, f.reason,
    NULLIF(f.format, '') AS format, f.first_profile, f.last_profile, f.read_at, f.dismissed
FROM ceilonet_store.file f JOIN ceilonet_store.station s ON s.id = f.station_id;
CALL ceilonet_store.describe('ingested_files', 'Every file that was found in an inbox',
    'path', 'Path at which the daemon found the file [text]',
    'profiles', 'Number of usable records; a repeated time stamp counts once [count]',
    'rejected', 'Number of records that were lost or set aside [count]',
    'state', 'ok; partial: some records rejected; empty: no records; failed: nothing usable [text]',
    'reason', 'What was rejected, and why [text]',
    'format', 'The format that was recognised [text]',
    'first_profile', 'Earliest time stamp in the file [UTC]',
    'last_profile', 'Latest time stamp in the file [UTC]',
    'read_at', 'When the file was last read [UTC]',
    'dismissed', 'Whether a failed file has gone, or an operator has dismissed it [boolean]');

CREATE OR REPLACE VIEW unclaimed_files AS
SELECT path, inbox, reason, found_at, dismissed FROM ceilonet_store.unclaimed;
CALL ceilonet_store.describe('unclaimed_files',
    'Files in an inbox that are not read, because they match no station or several',
    'path', 'Path of the file [text]',
    'inbox', 'The inbox that holds it [text]',
    'reason', 'Why no station reads it [text]',
    'found_at', 'When the daemon first found it [UTC]',
    'dismissed', 'Whether an operator has dismissed it [boolean]');

CREATE OR REPLACE VIEW instrument_health AS
SELECT station, day, window_percent, laser_percent, noise, constant, warnings,
    regr_slope(window_percent, number) OVER month AS window_trend,
    regr_slope(laser_percent, number) OVER month AS laser_trend,
    regr_slope(ln(NULLIF(noise, 0)), number) OVER month AS noise_trend,
    regr_slope(ln(constant), number) OVER month AS constant_trend
FROM (
    SELECT s.name AS station, d.day, d.day - date '1970-01-01' AS number,
        percentile_cont(0.5) WITHIN GROUP (ORDER BY h.window_percent) AS window_percent,
        percentile_cont(0.5) WITHIN GROUP (ORDER BY h.laser_percent) AS laser_percent,
        min(h.noise) AS noise, percentile_cont(0.5) WITHIN GROUP (ORDER BY h.constant) AS constant,
        ARRAY(SELECT DISTINCT string_to_table(names, ' ') FROM unnest(array_agg(
            array_to_string(h.warnings, ' '))) AS names ORDER BY 1) AS warnings
    FROM ceilonet_store.hour h JOIN ceilonet_store.station s ON s.id = h.station_id,
        LATERAL (SELECT ((h.time - interval '1 s') AT TIME ZONE 'UTC')::date) AS d (day)
    WHERE h.received > 0 GROUP BY 1, 2) AS days
WINDOW month AS (PARTITION BY station ORDER BY number RANGE 29 PRECEDING);
CALL ceilonet_store.describe('instrument_health',
    'The state of each instrument, with one row for each station and day with profiles',
    'day', 'The day, after 00:00 and up to 24:00 UTC [date]',
    'window_percent', 'Median transmission of the window [%]',
    'laser_percent', 'Median pulse energy relative to nominal [%]',
    'noise', 'Noise of an interval''s attenuated backscatter at 1 km, in the quietest hour [1/(m sr)]',
    'constant', 'Median calibration constant of the results [the signal''s unit x m sr]',
    'warnings', 'The warnings that were usual in any hour of the day [text array]',
    'window_trend', 'Least-squares trend of window_percent over 30 days [%/day]',
    'laser_trend', 'Least-squares trend of laser_percent over 30 days [%/day]',
    'noise_trend', 'Relative trend of noise over 30 days [1/day]',
    'constant_trend', 'Relative trend of constant over 30 days [1/day]');

CREATE OR REPLACE VIEW availability AS
SELECT s.name AS station, d.day,
    least(coalesce(t.received, 0) / seconds, 1) AS received,
    least(coalesce(t.valid, 0) / seconds, 1) AS valid,
    l.delays[1] AS delay_median_s, l.delays[2] AS delay_p95_s
FROM ceilonet_store.station s,
LATERAL generate_series(
    (SELECT date_trunc('day', (min(time) - interval '1 s') AT TIME ZONE 'UTC')
        FROM ceilonet_store.hour WHERE station_id = s.id AND received > 0),
    (greatest(s.last_result, CASE WHEN NOT s.retired THEN now() END) - interval '1 s') AT TIME ZONE 'UTC',
    '1 day') AS midnight,
LATERAL (SELECT midnight::date AS day, midnight AT TIME ZONE 'UTC' AS start, least(86400, greatest(1,
    date_part('epoch', greatest(now(), s.last_result) - midnight AT TIME ZONE 'UTC'))) AS seconds) AS d,
LATERAL (SELECT sum(received::float8) AS received, sum(valid::float8) AS valid FROM ceilonet_store.hour
    WHERE station_id = s.id AND time > d.start AND time <= d.start + interval '24 h') AS t,
LATERAL (SELECT percentile_cont(ARRAY[0.5, 0.95]) WITHIN GROUP (ORDER BY delay) AS delays
    FROM ceilonet_store.hour, unnest(delays) AS delay
    WHERE station_id = s.id AND time > d.start AND time <= d.start + interval '24 h') AS l;
CALL ceilonet_store.describe('availability',
    'One row for each station and day, from its first profile until today or its retirement',
    'day', 'The day, after 00:00 and up to 24:00 UTC; today counts up to now [date]',
    'received', 'Share of the day with profiles that are not excluded [1]',
    'valid', 'Share of the day with profiles that have a signal and no alarm [1]',
    'delay_median_s', 'Median time from a measurement to its first result; NULL if imported [s]',
    'delay_p95_s', '95th percentile of that time [s]');

CREATE OR REPLACE VIEW station_status AS
SELECT s.name AS station, s.last_profile, s.last_result,
    CASE
        WHEN s.retired THEN 'retired'
        WHEN w.error IS NOT NULL OR s.inbox_problem IS NOT NULL OR r.share > 0.5 THEN 'failing'
        WHEN s.last_profile IS NULL THEN 'no_data'
        WHEN s.last_profile < now() - s.stale_after THEN 'stale'
        WHEN s.alarms <> '' OR 0 IN (s.window_days, s.laser_days) THEN 'alarm'
        ELSE 'ok'
    END AS state,
    u.model, u.serial,
    coalesce(s.latitude, u.latitude) AS latitude,
    coalesce(s.longitude, u.longitude) AS longitude,
    coalesce(s.altitude, u.altitude) AS altitude_m,
    w.pending, w.parked,
    (SELECT count(*) FROM ceilonet_store.file f
        WHERE f.station_id = s.id AND f.state = 'failed' AND NOT f.dismissed) AS failed_files,
    v.constant, v.calibration, c.measured AS last_calibration, c.change AS calibration_change,
    string_to_array(s.alarms, ' ') AS alarms,
    string_to_array(s.warnings, ' ') AS warnings,
    p.texts AS problems, p.kinds AS problem_kinds, p.paths AS problem_paths, s.attributes,
    s.window_percent, s.window_days AS window_days_left,
    s.laser_percent, s.laser_days AS laser_days_left, r.share AS rejected_share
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
) AS w,
LATERAL (SELECT CASE WHEN s.recent_rejected < 10 THEN 0
    ELSE s.recent_rejected / (s.recent_rejected + s.recent_usable) END AS share) AS r,
LATERAL (
    SELECT coalesce(array_agg(text), '{}') AS texts, coalesce(array_agg(kind), '{}') AS kinds,
        coalesce(array_agg(path), '{}') AS paths
    FROM (
        (SELECT 'held', format('%s file(s) held back until "ceilonet exclude" decides, such as %s: %s',
                count(*) OVER (), e.path, e.reason), e.path
            FROM ceilonet_store.exclusion e WHERE e.station_id = s.id AND e.delivery_id IS NOT NULL
            ORDER BY e.path LIMIT 1)
        UNION ALL (SELECT 'dispute',
            format('files disagree in %s stretch(es) of time; from %s to %s UTC, %s is used and not %s',
                count(*) OVER (), d.first AT TIME ZONE 'UTC', d.last AT TIME ZONE 'UTC', a.path,
                coalesce(b.path, 'what was stored before')), coalesce(b.path, a.path)
            FROM ceilonet_store.dispute d JOIN ceilonet_store.delivery a ON a.id = d.winner
            LEFT JOIN ceilonet_store.delivery b ON b.id = d.loser
            WHERE d.station_id = s.id ORDER BY d.last DESC, a.path, b.path LIMIT 1)
        UNION ALL VALUES ('inbox', s.inbox_problem, NULL), ('job', w.error, NULL),
        ('rejected', CASE WHEN r.share > 0.33 THEN format(
            '%s %% of the recent records were rejected, last in %s: %s',
            round(100 * r.share), s.rejected_in, s.rejected_for) END, s.rejected_in),
        ('early', CASE WHEN s.early_files >= 3 THEN format(
            'the stamps run %s min ahead of their arrival: check timezone and clock_offset',
            round(s.early_by / 60.0))
        END, NULL),
        -- A contradicted constant is reported without delay if an operator has entered it.
        ('constant', CASE WHEN 'suspect_constant' = ANY (ceilonet_store.flag_names(s.lasting_flags
                | CASE WHEN v.calibration IN ('configured', 'manual') THEN s.cbh_flags ELSE 0 END))
            THEN format('the %s constant %s is contradicted by the signal or by the model''s usual one',
                v.calibration, btrim(to_char(v.constant, '9.99EEEE')))
        END, NULL),
        ('firmware', CASE WHEN 'firmware_disagrees' = ANY (ceilonet_store.flag_names(s.lasting_flags))
            THEN 'the firmware and ceilonet have disagreed on cloud for most of the last hour'
        END, NULL),
        ('obscured', CASE WHEN 'obscured' = ANY (ceilonet_store.flag_names(s.lasting_flags))
            THEN 'neither cloud nor a clear sky has been seen for most of the last hour'
        END, NULL),
        ('drift', CASE
            WHEN c.jump IS NOT NULL THEN format('the constant jumped on %s', c.jump::date)
            WHEN abs(c.change) > 0.1
                THEN format('the constant has moved by %s %% in 30 days', round(100 * c.change))
        END, NULL),
        ('position', CASE
            WHEN u.id IS NOT NULL AND coalesce(s.latitude, u.latitude) IS NULL
                THEN 'no position in the files or the configuration'
            -- 0.05 degrees is about 5 km.
            WHEN abs(s.latitude - u.latitude) > 0.05 OR cosd(s.longitude - u.longitude) < cosd(0.05)
                THEN format('the files give the position %s, %s; the configuration %s, %s',
                    u.latitude, u.longitude, s.latitude, s.longitude)
            WHEN abs(s.altitude - u.altitude) > 50
                THEN format('the files give the altitude %s m; the configuration %s m',
                    u.altitude, s.altitude)
        END, NULL),
        ('window', CASE
            WHEN s.window_days = 0 THEN format('clean the window: it passes %s %%', round(s.window_percent))
            WHEN s.window_days <= 30 THEN format(
                'clean the window: it passes %s %%, and reaches its limit in about %s day%s',
                round(s.window_percent), s.window_days, CASE WHEN s.window_days <> 1 THEN 's' END)
        END, NULL),
        ('laser', CASE
            WHEN s.laser_days = 0 THEN format('replace the laser: it is at %s %%', round(s.laser_percent))
            WHEN s.laser_days <= 90 THEN format(
                'the laser reaches its limit in about %s day%s, and is at %s %%: order a replacement',
                s.laser_days, CASE WHEN s.laser_days <> 1 THEN 's' END, round(s.laser_percent))
        END, NULL),
        ('warning', 'the instrument keeps warning: '
            || NULLIF(array_to_string(s.lasting_warnings, ', '), ''), NULL)
    ) AS listed (kind, text, path) WHERE text <> ALL(s.dismissed) AND text IS NOT NULL
) AS p;
CALL ceilonet_store.describe('station_status', 'The state of each station',
    'last_profile', 'Time stamp of the newest stored profile [UTC]',
    'last_result', 'Time stamp of the newest processed profile [UTC]',
    'state', 'The first that applies of retired, failing, no_data, stale, alarm, ok [text]',
    'model', 'Instrument model, as recognised from the file of the newest profile [text]',
    'serial', 'Serial number of the instrument [text]',
    'latitude', 'Latitude from the configuration, or else from the files [degree north]',
    'longitude', 'Longitude from the configuration, or else from the files [degree east]',
    'altitude_m', 'Height of the ground above sea level [m]',
    'pending', 'Number of waiting jobs, each for up to 6 hours or for a day of data [count]',
    'parked', 'Number of jobs that failed too often and wait for "ceilonet retry" [count]',
    'failed_files', 'Number of files of which nothing could be read, unless dismissed [count]',
    'constant', 'Calibration constant of the newest result [the signal''s unit x m sr]',
    'calibration', 'Origin of the constant [text]',
    'last_calibration', 'When a constant was last measured or set [UTC]',
    'calibration_change', 'Relative change of the constant in the 30 days to last_calibration [1]',
    'alarms', 'Faults in the newest profile [text array]',
    'warnings', 'Warnings in the newest profile [text array]',
    'problems', 'Problems that need an operator''s attention [text array]',
    'problem_kinds', 'The kind of each of the problems [text array]',
    'problem_paths', 'The file that each of the problems is about, or NULL [text array]',
    'attributes', 'Free text about the station, from the configuration [JSON]',
    'window_percent', 'Transmission of the window on the newest day [%]',
    'window_days_left', 'Days until the window reaches its limit; NULL unless it degrades [day]',
    'laser_percent', 'Pulse energy of the laser on the newest day [%]',
    'laser_days_left', 'Days until the laser reaches its limit; NULL unless it degrades [day]',
    'rejected_share', 'Share of about the last 100 records that were rejected [1]');

CREATE OR REPLACE VIEW exclusions AS
SELECT e.id, s.name AS station, e.path, e.first AS valid_from, e.until AS valid_to, e.reason,
    e.delivery_id IS NOT NULL AS held, e.created_at
FROM ceilonet_store.exclusion e JOIN ceilonet_store.station s ON s.id = e.station_id;
CALL ceilonet_store.describe('exclusions', 'Files and periods that no result uses',
    'id', 'The number that "ceilonet exclude remove" takes [id]',
    'path', 'The excluded file; NULL for a period [text]',
    'valid_from', 'Start of the period, included; NULL for a file [UTC]',
    'valid_to', 'End of the period, not included [UTC]',
    'reason', 'Why the data are excluded [text]',
    'held', 'Whether the daemon holds the file back until an operator decides [boolean]',
    'created_at', 'When the exclusion was recorded [UTC]');

CREATE OR REPLACE VIEW corrections AS
SELECT s.name AS station, c.id, c.instrument, c.kind, c.measured, c.start AS valid_from,
    CASE WHEN c.rejected THEN 'rejected' WHEN c.samples IS NULL THEN 'declined' ELSE 'accepted' END
        AS verdict,
    c.samples IS NOT NULL AND NOT c.rejected AS accepted, c.applied,
    c.reason, c.range_m, v.value, v.uncertainty,
    c.node AS temperature_k, c.per_kelvin
FROM ceilonet_store.correction c JOIN ceilonet_store.station s ON s.id = c.station_id,
LATERAL (
    SELECT array_agg(CASE c.kind WHEN 'overlap' THEN exp(x) ELSE x / c.nominal_constant END::real
            ORDER BY n),
        array_agg(CASE c.kind WHEN 'overlap' THEN exp(x) * e ELSE e / c.nominal_constant END::real
            ORDER BY n)
    FROM unnest(c.value, c.uncertainty) WITH ORDINALITY AS u (x, e, n)
) AS v (value, uncertainty)
WHERE c.reason IS NOT NULL;
CALL ceilonet_store.describe('corrections',
    'Learnt overlap and background, with one row for each instrument, kind and day',
    'id', 'The number that "ceilonet corrections reject" takes [id]',
    'instrument', 'Model and serial number [text]',
    'kind', 'overlap, which includes ripples, or background [text]',
    'measured', 'End of the day observed [UTC]',
    'valid_from', 'The correction applies after this time, until a later one replaces it [UTC]',
    'verdict', 'accepted; declined by the method; rejected by an operator [text]',
    'accepted', 'Whether the day is used [boolean]',
    'applied', 'Whether the correction changes the signal; false for a healthy instrument [boolean]',
    'reason', 'What the day showed, or why it was declined [text]',
    'range_m', 'Range of each value [m]',
    'value', 'Overlap: what the signal is divided by [1]. Background: the mean of recent days, at the nominal constant [1/(m sr)]',
    'uncertainty', 'Standard uncertainty of each value [the unit of value]',
    'temperature_k', 'Internal temperature for which the overlap values hold [K]',
    'per_kelvin', 'Relative change of the overlap values with temperature [1/K]');

CREATE OR REPLACE VIEW reference_heights AS
SELECT s.name AS station, r.time, m.height_m, m.method,
    CASE WHEN f.flux > 0 THEN r.if_unstable WHEN f.flux <= 0 THEN r.if_stable
        ELSE r.if_stable || '/' || r.if_unstable END AS class,
    r.rays
FROM ceilonet_store.stare r JOIN ceilonet_store.station s ON s.id = r.station_id
    CROSS JOIN LATERAL (VALUES (r.mixing_top, 'vertical_variance'), (r.aerosol_top, 'aerosol_top'))
        AS m (height_m, method)
    LEFT JOIN LATERAL (
        SELECT flux FROM ceilonet_store.heat_flux h WHERE h.station_id = r.station_id AND h.used
            AND h.time BETWEEN r.time - interval '30 min' AND r.time + interval '30 min'
        ORDER BY abs(extract(epoch FROM h.time - r.time)), h.time LIMIT 1) f ON true
WHERE r.used
UNION ALL
SELECT s.name, r.time, r.boundary_layer, 'model', NULL, NULL
FROM ceilonet_store.model_profile r JOIN ceilonet_store.station s ON s.id = r.station_id
WHERE r.used AND r.boundary_layer IS NOT NULL;
CALL ceilonet_store.describe('reference_heights',
    'Reference heights from the stares of a Doppler lidar, and from a weather model',
    'time', 'Middle of the lidar''s half hour, or the time for which the model is valid [UTC]',
    'height_m', 'Height above the lidar or the model''s surface; NULL if not determined [m]',
    'method', 'vertical_variance, aerosol_top or model [text]',
    'class', 'Harvey''s boundary layer type; without a heat flux, every possible type [text]',
    'rays', 'Number of rays in the half hour; NULL for a model [count]');

CREATE OR REPLACE VIEW events AS
SELECT e.id, s.name AS station, e.kind, e.since,
    CASE WHEN e.ending IS NOT NULL THEN e.time END AS until,
    e.base::real AS base_m, e.top::real AS top_m, e.ending, e.time,
    (e.base + e.altitude)::real AS base_asl_m, (e.top + e.altitude)::real AS top_asl_m,
    e.latest_base::real AS latest_base_m, e.latest_top::real AS latest_top_m,
    e.peak_time, e.peak_backscatter::real, e.optical_depth::real, e.depolarisation::real,
    e.aerosol_type, e.peak_mass::real, e.peak_mass_uncertainty::real
FROM ceilonet_store.event e JOIN ceilonet_store.station s ON s.id = e.station_id;
CALL ceilonet_store.describe('events', 'Fog, low ceilings and tracked aerosol layers',
    'id', 'Number of the event, which stays the same while it lasts [id]',
    'kind', 'fog, low_ceiling or aerosol_layer [text]',
    'since', 'Start of the first interval that shows the event [UTC]',
    'until', 'End of the last interval that shows the event; NULL while it lasts [UTC]',
    'base_m', 'Above ground: the lowest base of a layer, the lowest ceiling, or 0 for fog [m]',
    'top_m', 'Above ground: the highest top, ceiling or vertical visibility [m]',
    'ending', 'ended: seen to be gone; unseen: no longer seen; merged: joined other aerosol [text]',
    'time', 'End of the newest interval that shows the event [UTC]',
    'base_asl_m', 'base_m above sea level; NULL if the station has no altitude [m]',
    'top_asl_m', 'top_m above sea level [m]',
    'latest_base_m', 'Base above ground when the event was last seen [m]',
    'latest_top_m', 'Top above ground when the event was last seen [m]',
    'peak_time', 'End of the interval that has peak_backscatter [UTC]',
    'peak_backscatter', 'Greatest particle backscatter of the layer, in a 30-minute mean [1/(m sr)]',
    'optical_depth', 'Greatest optical depth of the layer at the laser wavelength [1]',
    'depolarisation', 'Median volume depolarisation ratio of the layer, where measured [1]',
    'aerosol_type', 'The type that peak_mass assumes, from the configuration [text]',
    'peak_mass', 'Greatest mass concentration of the layer [kg/m3]',
    'peak_mass_uncertainty', 'Standard uncertainty of peak_mass [kg/m3]');

CREATE OR REPLACE VIEW changes AS
SELECT revision, name AS station, product, first AS valid_from, last AS valid_to, changed_at
FROM ceilonet_store.change WHERE revision IS NOT NULL;
CALL ceilonet_store.describe('changes',
    'Each span of a view whose rows were written, changed or withdrawn',
    'revision', 'Number of the change; the numbers appear in order and without gaps [id]',
    'station', 'Name of the station or the aerodrome [text]',
    'product', 'Name of the view [text]',
    'valid_from', 'The changed rows lie after this time [UTC]',
    'valid_to', 'The changed rows lie before this time [UTC]',
    'changed_at', 'When the change was made [UTC]');

-- The private schema ceilonet_read gives the results as they are stored, for exports and the site.
-- The public views unnest the arrays, which is too slow for a month of data.
CREATE OR REPLACE VIEW ceilonet_read.alembic_version AS SELECT * FROM ceilonet_store.alembic_version;
CREATE OR REPLACE VIEW ceilonet_read.station AS
SELECT id, name, last_result, aerodrome, attributes, last_profile, dropped_before, stale_after
FROM ceilonet_store.station;
CREATE OR REPLACE VIEW ceilonet_read.receiver AS
SELECT place, network_ids, error, waiting, oldest FROM ceilonet_store.receiver r, LATERAL (
    SELECT count(*) AS waiting, min(created_at) AS oldest FROM ceilonet_store.notice
    WHERE receiver_id = r.id) AS n;
CREATE OR REPLACE VIEW ceilonet_read.hour AS SELECT * FROM ceilonet_store.hour;
CREATE OR REPLACE VIEW ceilonet_read.made_with AS SELECT * FROM ceilonet_store.made_with;
CREATE OR REPLACE VIEW ceilonet_read.delivery AS SELECT * FROM ceilonet_store.delivery;
CREATE OR REPLACE VIEW ceilonet_read.retention AS SELECT * FROM ceilonet_store.retention;
CREATE OR REPLACE VIEW ceilonet_read.profile AS SELECT station_id, time FROM ceilonet_store.profile;
CREATE OR REPLACE VIEW ceilonet_read.provenance AS SELECT * FROM ceilonet_store.provenance;
CREATE OR REPLACE VIEW ceilonet_read.correction AS SELECT * FROM ceilonet_store.correction;
CREATE OR REPLACE VIEW ceilonet_read.sounding AS SELECT * FROM ceilonet_store.sounding;
CREATE OR REPLACE VIEW ceilonet_read.model_profile AS SELECT * FROM ceilonet_store.model_profile;
CREATE OR REPLACE VIEW ceilonet_read.cloud AS SELECT * FROM ceilonet_store.cloud;
CREATE OR REPLACE VIEW ceilonet_read.summary AS SELECT * FROM ceilonet_store.summary;
CREATE OR REPLACE VIEW ceilonet_read.hourly AS SELECT * FROM ceilonet_store.hourly;
CREATE OR REPLACE VIEW ceilonet_read.backscatter AS SELECT * FROM ceilonet_store.backscatter;
CREATE OR REPLACE VIEW ceilonet_read.evidence AS SELECT * FROM ceilonet_store.evidence;
