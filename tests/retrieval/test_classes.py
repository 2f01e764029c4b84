"""Target classes, depolarisation and mass."""

from dataclasses import replace

import numpy as np
import pytest

import ceilonet
from ceilonet.model.products import Target
from ceilonet.simulation import CHM15K, CL31, ElevatedLayer
from tests.retrieval.helpers import with_signal
from tests.scenarios import scoreboard
from tests.scenarios.faults import CL61, write_cl61
from tests.support import retrieve, simulated

NIGHT = {"start": "2024-06-15T22:00:00", "hours": 0.25, "seed": 3}


def share(classes, low, high, *targets):
    own = np.asarray(classes)[:, int(low // 30) : int(high // 30)]
    assert own.size
    return np.isin(own, targets).mean()


def polarised(folder, sim, ratio, **settings):
    path = write_cl61(sim, ratio, folder / "a.nc")
    return ceilonet.process(ceilonet.read(path), 1.0, settings=settings)


@pytest.mark.parametrize("lidar", [CHM15K, CL31], ids=lambda lidar: lidar.name)
def test_without_depolarisation_only_what_can_be_told(lidar):
    clear = retrieve(simulated(lidar, day_height=1500, **NIGHT)).intervals
    assert share(clear.target_class, 240, 1200, Target.AEROSOL) > 0.95
    assert share(clear.target_class, 2000, 4000, Target.CLEAR) > 0.95
    assert np.isnan(clear.depolarisation).all()

    deck = {"cloud_base": 800, "variability": 0, "night_height": 900}
    stratus = retrieve(simulated(lidar, "stratus", **deck, **NIGHT)).intervals.target_class
    assert share(stratus, 840, 930, Target.CLOUD) == 1
    assert share(stratus, 1200, 15_000, Target.UNSEEN) == 1

    rain = simulated(lidar, "rain", "2024-06-15T13:00:00", 0.25, rain_start_h=13, rain_hours=3)
    assert share(retrieve(rain).intervals.target_class, 0, 1500, Target.PRECIPITATION) > 0.95


def test_noise_alone_and_a_background_above_cloud_are_unseen():
    sim = simulated(CL31, **NIGHT)
    noise = sim.signal - simulated(replace(CL31, noise=0), **NIGHT).signal
    assert (retrieve(with_signal(sim, noise)).intervals.target_class == Target.UNSEEN).all()
    sim = simulated(replace(CL31, offset=1e-7), "stratus", cloud_base=500, **NIGHT)
    classes = retrieve(sim).intervals.target_class
    assert share(classes, 1200, 7500, Target.UNSEEN) == 1
    assert share(classes, 90, 300, Target.AEROSOL) == 1


def test_dust_is_told_from_haze_and_ice_from_both(tmp_path):
    dust = ElevatedLayer(2800, 600, 2e-6)
    sim = simulated(CL61, "cirrus", elevated_layer=dust, cloud_base=6500, day_height=1400, **NIGHT)
    found = polarised(
        tmp_path, sim, np.select([sim.range > 5000, sim.range > 2000], [0.4, 0.25], 0.02)
    )
    classes = found["target_class"]
    assert share(classes, 120, 1100, Target.AEROSOL) > 0.95
    assert share(classes, 2550, 3050, Target.DEPOLARISING_AEROSOL) > 0.95
    assert share(classes, 4000, 5500, Target.CLEAR) > 0.95
    assert share(classes, 7100, 7400, Target.ICE_CLOUD) > 0.95
    assert float(found["depolarisation"].sel(height=2805).mean()) == pytest.approx(0.25, abs=0.02)
    assert classes.attrs["flag_meanings"].split()[Target.UNSEEN] == "unseen"


def test_liquid_cloud_stays_liquid_as_it_depolarises_inwards(tmp_path):
    sim = simulated(CL61, "stratus", cloud_base=900, variability=0, night_height=1000, **NIGHT)
    found = polarised(tmp_path, sim, np.clip((sim.range - 930) / 600, 0.01, 0.3))
    assert share(found["target_class"], 930, 1080, Target.LIQUID_CLOUD) == 1
    assert share(found["target_class"], 1300, 9000, Target.UNSEEN) == 1
    assert found["depolarisation"].sel(height=slice(300, 900)).notnull().all()
    assert found["depolarisation"].sel(height=slice(1300, None)).isnull().all()


def test_faint_ice_has_no_mass_unless_it_is_declared_ash(tmp_path):
    sim = simulated(CL61, elevated_layer=ElevatedLayer(3000, 500, 4e-6), day_height=1200, **NIGHT)
    ratio = np.where(sim.range > 2000, 0.38, 0.02)
    ice, ash = (
        polarised(tmp_path, sim, ratio, aerosol_type=kind).sel(height=3015)
        for kind in ("urban", "volcanic_ash")
    )
    assert (ice["target_class"] == Target.ICE_CLOUD).all()
    assert ice["mass_concentration"].isnull().all()
    assert (ash["target_class"] == Target.DEPOLARISING_AEROSOL).all()
    # 4e-6 at 1064 nm, times 1064 / 910, 50 sr and 1.45 g/m2.
    np.testing.assert_allclose(ash["mass_concentration"], 2.98e-7, rtol=0.15)
    relative = ash["mass_concentration_uncertainty"] / ash["mass_concentration"]
    np.testing.assert_allclose(relative, 0.5, atol=0.04)


@pytest.mark.parametrize(
    ("name", "low", "high", "target"),
    [
        ("cl61-v1.1_20220623_082940.nc", 0, 900, Target.DEPOLARISING_AEROSOL),
        ("cl61-v1.1_20220623_082940.nc", 2400, 4000, Target.CLEAR),
        ("live_20210829_000020.nc", 90, 1100, Target.AEROSOL),
        ("cl61-v1.2_T2920393_20230305_190256.nc", 90, 1200, Target.AEROSOL),
        ("cl61-v1.2_T2920393_20230305_190256.nc", 1320, 1470, Target.LIQUID_CLOUD),
        ("cl61-v1.2_T2920393_20230305_190256.nc", 1600, 15_000, Target.UNSEEN),
        ("live_20230730_001125.nc", 300, 15_000, Target.UNSEEN),
    ],
)
def test_real_cl61_files_as_a_model_has_labelled_their_pictures(samples, name, low, high, target):
    classes = scoreboard.products(samples / "cl61" / name)["target_class"]
    assert share(classes, low, high, target) >= 0.9
