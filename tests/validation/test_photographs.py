"""Cloud base from rendered photographs of a mast."""

import csv
import json
import shutil

import numpy as np
import pytest
from PIL import Image

from ceilonet.model.errors import ConfigError
from ceilonet.simulation import write_chm15k
from ceilonet.validation import mast_file, references
from ceilonet.validation.reference import Site
from tests.support import ceilonet, simulated
from tests.validation import camera

NAME = "mast_20240615_120000.jpg"


def gather(folder, **keys):
    (folder / "mast.toml").write_text(camera.mast_file(**keys))
    return references.gather([folder], Site(), print, folder / "mast.toml")


@pytest.fixture(scope="module")
def stratus(tmp_path_factory):
    """Return a folder of photographs of stratus at twelve heights, and the true cloud bases."""
    folder, random, truth = tmp_path_factory.mktemp("stratus"), np.random.default_rng(5), []
    for minute, base in enumerate(np.linspace(50, 250, 12)):
        sky = {"base": base, "density": random.uniform(0.012, 0.05), "ramp": random.uniform(5, 60)}
        sky["mist"] = random.choice([1e-4, 1e-3])
        taken = {"exposure": random.uniform(0.25, 0.85), "light": random.uniform(0.5, 1.1)}
        name = f"2024-06-15T12-{minute:02}-00.{('jpg', 'png')[minute % 2]}"
        camera.photograph(folder / name, shift=random.integers(-6, 7, 2), **taken, **sky)
        truth.append(camera.true_base(**sky))
    return folder, truth


@pytest.mark.parametrize("keys", [{}, {"clear": "clear.png"}], ids=["alone", "with a clear one"])
def test_stratus_within_15_m(tmp_path, stratus, keys):
    folder, truth = stratus
    shutil.copytree(folder, tmp_path, dirs_exist_ok=True)
    if keys:
        camera.photograph(tmp_path / "clear.png", base=9000, shift=(2, -3))
    error = gather(tmp_path, **keys).references[0].height - truth
    assert min(truth) < 85 < 270 < max(truth)
    assert np.abs(error).max() < 15


def test_cloud_above_the_mast_gives_no_base(tmp_path):
    camera.photograph(tmp_path / NAME, base=600)
    (base,) = gather(tmp_path).references[0].height
    assert np.isnan(base)


@pytest.mark.parametrize(
    ("taken", "cause"),
    [
        ({"exposure": 0.01}, "at night"),
        ({"tags": {0x829D: 2.8, 0x829A: 4.0, 0x8827: 3200}}, "at night"),
        ({"blur": 4}, "lens is wet"),
        ({"exposure": 1.6}, "overexposed"),
        ({"shift": (0, 16)}, "camera has moved"),
        ({"mist": 0.04}, "no red segment is seen"),
    ],
)
def test_unfit_photograph_is_declined(tmp_path, taken, cause):
    camera.photograph(tmp_path / NAME, base=150, **taken)
    result = gather(tmp_path)
    assert not result.references
    assert cause in str(result.declined[0])


def test_drop_on_the_lens_is_no_cloud(tmp_path):
    pixels = np.array(Image.open(camera.photograph(tmp_path / NAME, base=900)))
    drop = slice(round(camera.row_of(155)), round(camera.row_of(105)))
    pixels[drop, 60:100] = pixels[drop, :40]
    Image.fromarray(pixels).save(tmp_path / NAME)
    assert "a drop on the lens" in str(gather(tmp_path).declined[0])


def test_time_from_exif_before_the_name_and_in_the_cameras_zone(tmp_path):
    camera.photograph(tmp_path / NAME, base=150, tags={0x9003: "2024:06:15 10:00:00"})
    offset = {0x9003: "2024:06:15 10:00:00", 0x9011: "+01:00"}
    camera.photograph(tmp_path / "b.jpg", base=150, tags=offset)
    camera.photograph(tmp_path / "c.jpg", base=150)
    result = gather(tmp_path, timezone="Europe/Berlin")
    assert [time.hour for time in result.references[0].time.tolist()] == [8, 9]
    assert "c.jpg: neither its EXIF nor its name holds a time" in str(result.declined[0])


@pytest.mark.parametrize(
    ("old", "new", "cause"),
    [
        ("distance_m", "distance", "distance_m: Field required"),
        ("'white'", "'red'", "at 20 m the colour must change"),
        ("[72, ", "[99, ", "segments 1: a box is"),
    ],
)
def test_mistake_in_the_masts_file_is_named(tmp_path, old, new, cause):
    (tmp_path / "m.toml").write_text(camera.mast_file().replace(old, new))
    with pytest.raises(ConfigError, match=f"m.toml: .*{cause}"):
        mast_file.read(tmp_path / "m.toml")


def test_reference_writes_the_base_and_validate_compares_it(tmp_path):
    deck = {"cloud_base": 120, "cloud_ramp": 60, "cloud_extinction": 0.01, "cloud_depth": 900}
    sim = simulated(
        weather="stratus", start="2024-06-15T11:50:00", hours=0.3, variability=0, **deck
    )
    write_chm15k(sim, tmp_path / "a.nc")
    (tmp_path / "m.toml").write_text(camera.mast_file())
    photo = camera.photograph(tmp_path / NAME, base=120, ramp=60, density=0.01)
    written = ("-o", "r.csv", "--segments", "s.csv", "--picture", "p.svg")
    ceilonet("reference", photo, "--mast", "m.toml", *written, cwd=tmp_path)
    segments = list(csv.DictReader((tmp_path / "s.csv").read_text().splitlines()))
    assert float(segments[9]["extinction"]) == pytest.approx(0.01, rel=0.25)
    picture = (tmp_path / "p.svg").read_text()
    assert "<image" in picture
    assert all(f"{bottom}-{bottom + 20} m" in picture for bottom in range(0, 320, 20))
    for given in (("-r", "r.csv"), ("-r", photo, "--mast", "m.toml")):
        result = json.loads(ceilonet("validate", "a.nc", "--json", *given, cwd=tmp_path).stdout)
        rmse = {row["method"]: row["rmse_m"] for row in result["scores"] if row["group"] == "all"}
        assert rmse["sor"] < 15 < 50 < rmse["firmware"]
