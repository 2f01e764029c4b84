import pytest

from ceilonet.config import loading
from ceilonet.model.errors import ConfigError
from ceilonet.readers.overlap import read_overlap
from tests.support import ROOT

GOOD = '[stations.münchen]\ninbox = "eingänge/süd"\nlatitude = 48\nlongitude = 11.6\n'


def load(tmp_path, text):
    path = tmp_path / "site.toml"
    path.write_bytes(text if isinstance(text, bytes) else text.encode())
    return loading.load(path)


@pytest.mark.parametrize(
    "saved",
    [
        GOOD,
        GOOD.encode("utf-8-sig"),
        GOOD.encode("utf-16"),
        GOOD.encode("cp1252"),
        GOOD.replace("\n", "\r\n"),
        GOOD.replace("mü", "mu\u0308"),
    ],
)
def test_file_as_editors_save_it(tmp_path, saved):
    config = load(tmp_path, saved)
    assert config.stations["münchen"].inbox == tmp_path / "eingänge" / "süd"
    assert config.data_dir == tmp_path / "ceilonet-data"


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (GOOD + "altitud = 5", "stations.münchen.altitud: unknown key; did you mean 'altitude'"),
        (GOOD + "lat = 5", "did you mean 'latitude'"),
        (GOOD + "pattern = '*.nc'", "pattern: unknown key; choose from inbox"),
        ("data_folder = 'x'", "did you mean 'data_dir'"),
        (GOOD + "lidar_ratio = 50", r"belongs under \[retrieval\]"),
        (GOOD + "http = 'a:1'", "belongs at the top"),
        (GOOD.replace("48", "148"), "latitude: should be less than or equal to 90, not 148"),
        (GOOD.replace("48", "true"), "latitude: should be a valid number"),
        (GOOD.replace("11.6", "11,6"), "longitude: .*line 4.*decimal point"),
        (GOOD.replace("longitude = 11.6", ""), "both latitude and longitude"),
        (GOOD + "model = 'CL3l'", "did you mean 'CL31'"),
        (GOOD + "timezone = 'Europe/Berln'", "did you mean 'Europe/Berlin'"),
        (GOOD + "overlap_file = 'absent'", "absent: No such file"),
        ("[retrieval]\nlidar_rato = 5", "retrieval.lidar_rato: .*'lidar_ratio'"),
        ("[models.cl31]\nmin_height = 5000", "models.CL31: min_height must be below"),
        (GOOD + "retrieval.interval = 170", "interval must divide"),
        (GOOD + "[stations.b]\ninbox = 'eingänge'", "inside the inbox of 'b'"),
        ("[stations.b]", "stations.b.inbox: is missing"),
    ],
)
def test_mistake_names_the_file_the_key_and_the_remedy(tmp_path, text, message):
    with pytest.raises(ConfigError, match=rf"site\.toml: .*{message}"):
        load(tmp_path, text)


def test_settings_are_layered(tmp_path):
    text = "[retrieval]\nlidar_ratio = 50\nmin_snr = 4\n[models.CL31]\nlidar_ratio = 60\n"
    station = load(tmp_path, text + GOOD + "retrieval.min_snr = 5").science["münchen"]
    cl31, chm = station.settings("CL31"), station.settings("CHM15k")
    assert (cl31.lidar_ratio, cl31.min_snr, cl31.min_height) == (60, 5, 90)
    assert (chm.lidar_ratio, chm.min_snr, chm.min_height) == (50, 5, 210)


def test_example_is_valid_with_every_line_switched_on(tmp_path):
    example = (ROOT / "config" / "ceilonet.example.toml").read_text()
    (tmp_path / "overlap.cfg").write_text("0 0.1\n1000 1\n")
    assert load(tmp_path, example).stations
    assert load(tmp_path, example.replace("\n#: ", "\n")).retention.profiles


@pytest.mark.parametrize(
    "text", ["15 0.25\n30 1\n", "range,overlap\n15,0.25\n30,1", "15;0,25\r\n30;1\r\n;"]
)
def test_overlap_table(tmp_path, text):
    (tmp_path / "overlap").write_text(text)
    assert read_overlap(tmp_path / "overlap") == ((15, 30), (0.25, 1))


@pytest.mark.parametrize("name", ["TUB120011_20121112_1024.cfg", "TUB140013_20150211_4096.cfg"])
def test_lufft_overlap_is_half_complete_near_370_m(samples, name):
    ranges, overlap = read_overlap(samples / "ancillary" / name)
    assert 300 < next(r for r, o in zip(ranges, overlap, strict=True) if o > 0.5) < 480


@pytest.mark.parametrize(
    ("lines", "message"),
    [
        ('timezone = "CEST"', "an abbreviation does not say"),
        ("periods = [{from = 2024-06-02, to = 2024-06-01}]", "must lie after"),
        ("periods = [{to = 2024-06-02}, {from = 2024-06-01T12:00:00}]", "overlap"),
        ('periods = [{from = "1 June"}]', "periods.0.from: should be a date"),
        ('periods = [{inbox = "b"}]', "cannot change with a period"),
        ("periods = [{retrieval.lidar_ratio = -1}]", "periods.0.retrieval.lidar_ratio"),
    ],
)
def test_wrong_clock_or_period_is_explained(tmp_path, lines, message):
    with pytest.raises(ConfigError, match=message):
        load(tmp_path, f'[stations.a]\ninbox = "a"\n{lines}')


@pytest.mark.parametrize(
    ("shared", "key"),
    [('inbox = "in"', "inbox"), ('inbox = "{name}"\nsource = "/dev/ttyUSB0"', "source")],
)
def test_each_of_three_stations_needs_its_own_unit_id(tmp_path, shared, key):
    def stations(units):
        table = f'[stations.{{name}}]\n{shared}\nunit_id = "{{unit}}"\n'
        return "".join(table.format(name=n, unit=u) for n, u in zip("abc", units, strict=True))

    assert len(load(tmp_path, stations("123")).stations) == 3
    with pytest.raises(ConfigError, match=f"stations.c.{key}: it is also the {key} of 'b'"):
        load(tmp_path, stations("122"))


def test_source_needs_a_possible_port(tmp_path):
    with pytest.raises(ConfigError, match="source: should be socket://HOST:PORT"):
        load(tmp_path, GOOD + 'source = "socket://127.0.0.1:70000"')


def test_period_takes_the_longitudes_that_a_station_takes(tmp_path):
    period = "[[stations.a.periods]]\nto = 2024-01-01\nlatitude = 40\nlongitude = 255"
    config = load(tmp_path, f"[stations.a]\ninbox = 'in'\n{period}")
    assert config.science["a"].periods[0][2].longitude == 255
