"""Each kind of picture shows the values that it is given, at the right time and height."""

from dataclasses import replace
from datetime import UTC, datetime, timedelta

import numpy as np
import pytest
from matplotlib import dates
from matplotlib.colors import to_rgba
from numpy.testing import assert_allclose, assert_array_equal

import ceilonet
from ceilonet.model.corrections import Correction, Curves
from ceilonet.model.errors import CeilonetError
from ceilonet.model.flags import Flag
from ceilonet.outputs import stored
from ceilonet.outputs.plots import TARGET_COLOURS, charts, comparison, corrections, pictures
from ceilonet.outputs.plots import references as reference_plots
from ceilonet.simulation import CHM15K, write_chm15k
from ceilonet.store.server import database
from ceilonet.validation import references
from ceilonet.validation.reference import Reference, Site
from ceilonet.validation.scores import Pairs
from tests import support
from tests.outputs import saved_picture
from tests.support import HOSTILE, simulated
from tests.validation import camera, stares

DAY = np.datetime64("2024-06-15T00:00:00")
START, STOP, TOP = DAY + 13 * 3600, DAY + 16 * 3600, 3000
MLH, BASE = 1100, 1800  # The true mixing height and cloud base, m.
#: The intervals from 13:00 to 16:00 that have data: a clear hour, and after a gap a cloudy one.
MEASURED = np.repeat([True, False, True], 12)


@pytest.fixture(scope="module")
def products(tmp_path_factory):
    folder, lidar = tmp_path_factory.mktemp("pictures"), replace(CHM15K, gates=260)
    scene = {"day_height": MLH, "cloud_base": BASE, "cloud_ramp": 0, "variability": 0, "step_s": 60}
    for weather, hour in (("clear", 13), ("stratus", 15)):
        sim = simulated(lidar, weather, f"2024-06-15T{hour}:00:00", **scene)
        write_chm15k(sim, folder / weather)
    result = ceilonet.process(map(ceilonet.read, sorted(folder.iterdir())), lidar.constant)
    ratio = np.linspace(0, 0.4, result["depolarisation"].size).reshape(len(result["time"]), -1)
    return result.assign(depolarisation=(("time", "height"), ratio)).assign_attrs(station=HOSTILE)


def line(axes, label):
    (found,) = (line for line in axes.lines if line.get_label().startswith(label))
    assert found.get_visible()
    return found.get_xydata().T


def hours(date_numbers):
    return 24 * (np.asarray(date_numbers) - dates.date2num(DAY))


def assert_same(drawn, expected):
    assert np.isfinite(np.asarray(expected, float)).any(), "the test has no values to compare"
    assert_allclose(np.ma.filled(drawn, np.nan), expected, rtol=1e-6)


def assert_band(collection, lower, upper, axis=1):
    corners = np.concatenate([path.vertices[:, axis] for path in collection.get_paths()])
    expected = np.concatenate([np.ravel(lower), np.ravel(upper)])
    assert_same(np.unique(corners), np.unique(expected[np.isfinite(expected)]))


@pytest.mark.parametrize(
    ("kind", "name", "factor"),
    [
        ("quicklook", "attenuated_backscatter", 1),
        ("aerosol", "aerosol_backscatter", 1),
        ("classes", "target_class", 1),
        ("depolarisation", "depolarisation", 1),
        ("mass", "mass_concentration", 1e6),
    ],
)
def test_the_image_is_the_product_with_its_gap(products, kind, name, factor):
    axes = pictures.draw_products(products, kind, START, STOP, TOP).axes[0]
    (image,) = axes.images
    drawn = image.get_array().T
    assert_same(drawn[MEASURED], np.maximum(factor * products[name].values, image.norm.vmin))
    assert drawn[~MEASURED].mask.all()
    assert len(np.unique(image.to_rgba(drawn[MEASURED]).reshape(-1, 4), axis=0)) > 3
    left, right, bottom, top = image.get_extent()
    assert (bottom, top, image.origin) == (0, products["height"][-1] + 15, "lower")
    assert_allclose(hours([left, right, *axes.get_xlim()]), [13, 16, 13, 16])
    assert axes.get_ylim() == (0, TOP)
    assert axes.get_title("left").startswith(f"{HOSTILE}, CHM15k, 2024-06-15")


def test_a_period_whose_subsample_misses_all_intervals_is_drawn_as_a_gap(products):
    figure = pictures.draw_products(products.isel(time=[]), "quicklook", START, STOP, TOP)
    assert figure.axes[0].images[0].get_array().mask.all()


def test_each_class_has_its_colour_and_name(products):
    image = pictures.draw_products(products, "classes", START, STOP, TOP).axes[0].images[0]
    names = [label.get_text().replace(" ", "_") for label in image.colorbar.ax.get_yticklabels()]
    assert names == products["target_class"].flag_meanings.split()
    assert_same(image.to_rgba(image.colorbar.get_ticks()), list(map(to_rgba, TARGET_COLOURS)))


def test_the_quicklook_marks_heights_and_flags(products):
    flags = np.zeros(24, int)
    flags[[2, 20]] = Flag.FOG, Flag.AMBIGUOUS | Flag.CLOUD
    flagged = products.assign(mlh_flags=("time", flags))
    axes, strip = pictures.draw_products(flagged, "quicklook", START, STOP, TOP).axes[:2]
    middles = 13 + (np.arange(36) + 0.5) / 12
    time, height = line(axes, "mixing height")
    assert_same(hours(time), middles)
    assert_same(height[MEASURED], products["mlh"])
    assert np.isnan(height[~MEASURED]).all()
    mlh, error = products["mlh"].values, products["mlh_uncertainty"].values
    assert_band(axes.collections[0], mlh - error, mlh + error)
    for method in ("wavelet", "peak"):
        time, height = line(axes, method).reshape(2, 36, -1)
        assert_same(hours(time[:, 0]), middles)
        assert_same(height[MEASURED], products[f"mlh_{method}_candidates"])
    for label, name in (("cloud base", "cbh"), ("SOR base", "cbh_sor")):
        time, height = line(axes, label)
        assert_same(hours(time), hours(dates.date2num(products["profile_time"])))
        assert_same(height, products[name])
    names = [label.get_text() for label in strip.get_yticklabels()]
    bars = [path.get_extents() for row in strip.collections for path in row.get_paths()]
    assert [names[round(bar.intervaly.mean())] for bar in bars] == ["fog", "ambiguous"]
    assert_same([60 * hours(bar.intervalx) for bar in bars], [[790, 795], [940, 945]])


def test_the_quicklook_marks_sunrise_and_sunset(products):
    # At 50 N, 10 E on 15 June, the sun's centre crosses the horizon at 03:16 and 19:25 UTC.
    axes = pictures.draw_products(products, "quicklook", DAY, DAY + 86400, TOP).axes[0]
    marks = {text.get_text().strip(): hours(text.get_position()[0]) for text in axes.texts}
    assert marks == pytest.approx({"sunrise": 3.27, "sunset": 19.42}, abs=0.1)


def test_the_saved_quicklook_shows_the_simulated_sky(products, tmp_path):
    products.to_netcdf(tmp_path / "a.nc")
    support.ceilonet("plot", tmp_path / "a.nc", "--top", TOP, "-o", tmp_path / "a.png")
    (panel,) = saved_picture.panels(tmp_path / "a.png")

    def extent(colour):
        time, height = saved_picture.places(panel, colour, (13, 16), TOP)
        return np.percentile(time, [0.5, 99.5]), np.percentile(height, [0.5, 99.5])

    # A pixel is 10 s wide and 9 m high, a marker is up to 6 pixels wide, and a level is 30 m deep.
    time, height = extent(saved_picture.CLOUD)
    assert time == pytest.approx([15, 16], abs=0.02)
    assert BASE - 30 < height[0] < height[1] < BASE + 120
    time, height = extent(saved_picture.CLOUD_BASE)
    assert time == pytest.approx([15, 16], abs=0.03)
    assert height == pytest.approx([BASE, BASE], abs=40)
    time, height = extent(saved_picture.MIXING_HEIGHT)
    assert time == pytest.approx([13.04, 15.96], abs=0.02)
    assert height == pytest.approx(np.nanpercentile(products["mlh"], [0, 100]), abs=40)
    assert float(products["mlh"].median()) == pytest.approx(MLH, abs=75)
    time, height = extent(saved_picture.NO_DATA)
    assert time == pytest.approx([14, 15], abs=0.02)
    assert height == pytest.approx([0, TOP], abs=60)


def test_the_daily_picture_shows_its_day(filled):
    (panel,) = saved_picture.panels(filled.folder / "daily/a/2024/a_2024-06-16.png")
    time, height = saved_picture.places(panel, saved_picture.CLOUD, (0, 24), 4000)
    base = filled.value("SELECT avg(height_m) FROM cloud_base WHERE time > '2024-06-16 02:00Z'")
    assert [time.min(), time.max()] == pytest.approx([2, 3], abs=0.1)
    assert base < np.median(height) < base + 200


def test_the_aerosol_picture_shows_the_optical_depth(products):
    axes = pictures.draw_products(products, "aerosol", START, STOP, TOP).axes[1]
    time, depth = axes.lines[0].get_xydata()[MEASURED].T
    aod, error = products["aod"].values, products["aod_uncertainty"].values
    assert_same(hours(time), hours(dates.date2num(products["time"])))
    assert_same(depth, aod)
    assert_band(axes.collections[0], aod - error, aod + error)
    assert axes.get_ylim()[1] > np.nanmax(aod)


def test_the_profile_picture_explains_the_interval(products):
    figure = pictures.draw_products(products, "profile", START + 1000, STOP, TOP)
    signal, _, by_scale, spectrum = figure.axes
    interval = products.sel(time="2024-06-15T13:20")
    mlh = float(interval["mlh"])
    assert f"13:20:00Z: mixing height {mlh:.0f} ± " in figure.get_suptitle()
    assert_same(line(signal, "signal")[0], 1e6 * interval["attenuated_backscatter"])
    assert_same(line(signal, "signal")[1], interval["height"])
    assert_same(line(signal, "mixing height")[1], [mlh, mlh])
    assert signal.get_ylim() == (0, TOP)
    # The spectrogram and the transform at the smallest scale both peak at the true layer top.
    strength, height = spectrum.lines[0].get_xydata().T
    assert height[np.nanargmax(strength)] == pytest.approx(MLH, abs=45)
    assert height[by_scale.collections[0].get_array()[:, 0].argmax()] == pytest.approx(MLH, abs=45)
    for method in ("wavelet", "peak"):
        marked = [text.get_position()[1] for text in spectrum.texts if method in text.get_text()]
        assert_same(marked, interval[f"mlh_{method}_candidates"].dropna("candidate"))
    with pytest.raises(CeilonetError, match="no interval contains"):
        pictures.draw_products(products, "profile", START + 5000, STOP, TOP)


def test_pictures_from_the_database(filled, tmp_path):
    def texts(*options):  # An SVG file holds each of its texts as a comment.
        filled.command("plot", "--station", "a", *options, "-o", tmp_path / "a.svg")
        return (tmp_path / "a.svg").read_text(encoding="utf-8")

    sql = "SELECT height_m FROM mlh WHERE station = 'a' AND time = '2024-06-15 20:05Z'"
    title = f"a 2024-06-15T20:05:00Z: mixing height {filled.value(sql):.0f} ± "
    assert title in texts("--at", "2024-06-15T20:03")
    calibration = texts("--kind", "calibration")
    assert all(f"<!-- {label} -->" in calibration for label in ("rayleigh", "cloud", "in force"))


def test_housekeeping_shows_the_stored_values(filled):
    with database.engine(filled.url).connect() as connection:
        selection = stored.Selection(connection, "a", (DAY + 86400, DAY + 2 * 86400))
        percent, celsius, _ = selection.figure("housekeeping", TOP).axes
    sql = """
        SELECT extract(epoch FROM time - '2024-06-15Z') / 3600, window_percent,
            internal_temperature_k - 273.15
        FROM housekeeping WHERE station = 'a' AND time > '2024-06-16Z' ORDER BY time
    """
    hour, window, inside = np.insert(np.array(filled.rows(sql), float), 60, np.nan, axis=0).T
    assert_same(line(percent, "window")[1], window)  # The inserted NaN is the gap from 1 to 2 h.
    assert_same(line(celsius, "inside")[1], inside)
    assert_same(np.delete(hours(line(celsius, "inside")[0]), 60), np.delete(hour, 60))
    assert hours(celsius.get_xlim()) == pytest.approx([24, 48], abs=0.001)


def on_day(day):
    return datetime(2024, 6, 15, tzinfo=UTC) + timedelta(days=day)


def test_subsampled_housekeeping_of_two_months_is_still_a_line():
    names = "laser_percent", "laser_temperature_k", "internal_temperature_k", "background"
    row = dict.fromkeys((*names, "external_temperature_k")) | {"window_percent": 90}
    rows = [row | {"time": on_day(step / 48)} for step in range(100)]
    axes = charts.housekeeping(rows, DAY, DAY + 60 * 86400, stride=60).axes[0]
    assert_array_equal(line(axes, "window")[1], np.full(100, 90))


def test_the_calibration_picture_tells_the_attempts_apart():
    keys = "valid_from", "method", "constant", "uncertainty", "accepted", "verdict"
    attempts = [
        dict(zip(keys, (on_day(day), *values), strict=True))
        for day, *values in [
            (0, "nominal", 3.0, 1.2, False, "nominal"),
            (1, "rayleigh", 3.2, 0.1, True, "accepted"),
            (2, "rayleigh", 4.5, 0.2, False, "outlier"),
            (3, "cloud", None, None, False, "declined"),
            (4, "cloud", 3.3, 0.3, True, "accepted"),
        ]
    ]
    period = {"valid_from": on_day(1), "valid_to": None, "constant": 3.25, "uncertainty": 0.25}
    axes = charts.calibration("a", attempts, [period], DAY - 300 * 86400, DAY + 6 * 86400).axes[0]
    drawn = {line.get_label(): line.get_xydata().T for line in axes.lines}
    assert drawn.pop("nominal")[1].tolist() == [3, 3]
    assert {label: [*hours(x) / 24, *y] for label, (x, y) in drawn.items()} == {
        "in force": [1, 6, 3.25, 3.25],
        "rayleigh": [1, 3.2],
        "rayleigh, not used": [2, 4.5],
        "cloud": [4, 3.3],
        "declined": [3, 0.02],
    }
    assert_band(axes.collections[0], 3, 3.5)
    assert_band(axes.collections[1], 3.1, 3.3)
    assert_same(hours(axes.get_xlim()) / 24, [-2, 6])


def test_the_corrections_picture_shows_ratio_and_background():
    ranges, shape = np.array([100.0, 300, 600]), np.array([0.4, 0.2, 0])

    def version(kind, nodes, amplitudes):
        values = np.outer(amplitudes, shape)
        curves = Curves.of(np.array(nodes), ranges, values, np.full_like(values, 0.05))
        return Correction(kind, "CL31", DAY, DAY, curves), 1e8

    kelvin = [280.0, 290, 300, 310, 320]
    versions = [
        version("overlap", kelvin, [0.5] * 5),
        version("overlap", kelvin, [0.8, 0.9, 1, 1.1, 1.2]),
        version("background", [0.0, 3600], [10, 50]),
    ]
    overlap, background = corrections.figure("a", versions).axes
    assert_same(overlap.lines[0].get_xydata().T, [np.exp(0.5 * shape), ranges])
    assert_same(line(overlap, "typical"), [np.exp(shape), ranges])
    assert_same(line(overlap, "320 K"), [np.exp(1.2 * shape), ranges])
    assert_band(overlap.collections[0], np.exp(shape - 0.05), np.exp(shape + 0.05), axis=0)
    assert_same(line(background, "typical"), [0.5 * shape, ranges])
    _, background = corrections.figure("a", versions[:2]).axes
    assert [text.get_text() for text in background.texts] == ["no background has been learnt"]


def test_the_comparison_shows_each_pair_and_class():
    truth, best = np.array([500.0, 1000, 1500, 2000]), np.array([530, 1030, 1470, np.nan])
    groups = {"all": truth > 0, "class low": truth < 1200, "class high": truth > 1200}
    pairs = Pairs("mlh", "sonde", 0, truth, {"best": best}, groups)
    scatter, heights, errors, counts, by_class = comparison.figure([pairs]).axes
    assert_same(line(scatter, "best: RMSE 30.0 m, coverage 75%"), [truth, best])
    assert scatter.get_xlim() == scatter.get_ylim() == (0, 2100)
    bars = [bar.get_center()[0] for bar in heights.containers[0] if bar.get_height()]
    assert bars == pytest.approx(truth, abs=35)
    difference, count = errors.patches[0].get_xy().T
    assert difference[count == 2] == pytest.approx([30, 30], abs=2.5)
    assert [label.get_text() for label in counts.get_xticklabels()] == ["low", "high"]
    assert [bar.get_height() for bar in counts.patches] == [2, 2, 2, 1]
    assert_same(by_class.lines[0].get_ydata().astype(float), [30, -30])


def test_the_references_picture_shows_stares_mast_and_other_heights(tmp_path):
    (tmp_path / "a.hpl").write_text(stares.hpl(600, 1200, step=10, gates=60), newline="")
    (tmp_path / "mast.toml").write_text(camera.mast_file())
    camera.photograph(tmp_path / "2024-06-15T12-00-00.png", base=120, shift=(3, 0))
    gathered = references.gather([tmp_path], Site(), lambda text: None, tmp_path / "mast.toml")
    gathered.references.append(Reference("sonde", np.array([START]), np.array([750.0])))
    doppler, mast, others = reference_plots.figure(gathered).subfigs

    for axes, level, top in ((doppler.axes[0], 3, 1200), (doppler.axes[2], 0.1, 600)):
        mesh = axes.collections[0]
        tops = mesh.get_coordinates()[1:, 0, 1]
        assert tops[np.ma.median(mesh.get_array(), axis=1) > level].max() == pytest.approx(
            top, abs=60
        )
        assert_allclose(hours(mesh.get_coordinates()[0, [0, -1], 0]), [12, 12.5], atol=0.02)
        assert_allclose(hours(axes.get_xlim()), [12, 12.5], atol=0.02)
        assert line(axes, "aerosol_top")[1] == pytest.approx([1200], abs=60)
        assert line(axes, "vertical_variance")[1] == pytest.approx([600], abs=60)
    picture, profiles = mast.axes
    assert picture.images[0].get_array().shape == (camera.HEIGHT, camera.WIDTH, 3)
    assert {box.get_x() for box in picture.patches} == {camera.LEFT + 3 - 0.5}
    assert profiles.lines[1].get_ydata() == pytest.approx([camera.true_base(base=120)], abs=15)
    assert_same(line(others.axes[0], "sonde")[1], [750])
