"""Made-up soundings, model files and AERONET files."""

import numpy as np

from ceilonet.simulation.sky import molecules
from ceilonet.validation import reference, references
from tests.readers import layouts

HEIGHTS = np.arange(0, 12_001, 200.0)


def wyoming_csv(time, ground=100, humidity=7.5e-3, mixed=0.0, wind=5.0):
    """The standard atmosphere, but with the dry adiabat up to `mixed` and an inversion on that."""
    temperature = molecules.temperature(HEIGHTS + ground)
    temperature -= np.where(mixed >= HEIGHTS, 0.0034 * HEIGHTS, -2)
    pressure = 1013.25 * (molecules.temperature(HEIGHTS + ground) / 288.15) ** 5.2559
    vapour = np.log(humidity * np.exp(-(HEIGHTS + ground) / 2200) * 461.5 * temperature / 611.2)
    dew = 243.12 * vapour / (17.62 - vapour)
    header = (
        "time,longitude,latitude,pressure_hPa,geopotential height_m,temperature_C,"
        "dew point temperature_C,relative humidity_%,wind speed_m/s\n"
    )
    rows = zip(pressure, HEIGHTS + ground, temperature - 273.15, dew, strict=True)
    stamp = str(time).replace("T", " ")
    return header + "".join(
        f"{stamp},10,50,{p:.1f},{z:.0f},{t:.2f},{d:.1f},,{wind}\n" for p, z, t, d in rows
    )


def air(altitude, humidity=7.5e-3):
    """The simulator's pressure in Pa, temperature in K and vapour pressure in Pa."""
    kelvin = molecules.temperature(altitude)
    vapour = humidity * np.exp(-altitude / molecules.VAPOUR_SCALE_HEIGHT) * 461.5 * kelvin
    return molecules.number_density(altitude) * 1.380649e-23 * kelvin, kelvin, vapour


def cloudnet_model(day="2024-06-15", humidity=7.5e-3, ground=100.0, top=800.0, **more):
    """A day of hourly profiles, as arguments of `layouts.write`. `humidity` can be hourly."""
    hours, field = np.arange(25.0), ("time", "level")
    height = np.tile(np.geomspace(10, 19_000, 50), (25, 1))
    pressure, kelvin, vapour = air(height + ground, np.reshape(humidity, (-1, 1)))
    attributes = {"cloudnet_file_type": "model", "source": more.get("source", "Test model")}
    return attributes, {
        "time": (("time",), hours, {"units": f"hours since {day} 00:00:00 +00:00"}),
        "forecast_time": (("time",), hours + more.get("lead", 0), {"units": "hours"}),
        "latitude": ((), more.get("latitude", 50.0), {"units": "degree_north"}),
        "longitude": ((), 10.0, {"units": "degree_east"}),
        "height": (field, height, {"units": "m"}),
        "pressure": (field, pressure, {"units": "Pa"}),
        "temperature": (field, kelvin, {"units": "K"}),
        "q": (field, 0.622 * vapour / (pressure - 0.378 * vapour), {"units": "1"}),
        "sfc_height_amsl": (("time",), np.full(25, ground), {"units": "m"}),
        "sfc_bl_height": (("time",), np.zeros(25) + top, {"units": "m"}),
    }


def write_model(path, *arguments, **more):
    return layouts.write(path, *cloudnet_model(*arguments, **more))


def aeronet(times, depths_1064, level="1.5"):
    lines = ["AERONET Version 3;", "Simulated", f"Version 3: AOD Level {level}", "", "", ""]
    lines.append("Date(dd:mm:yyyy),Time(hh:mm:ss),AOD_1640nm,AOD_1020nm,AOD_870nm,AOD_500nm")
    for time, depth in zip(times, depths_1064, strict=True):
        values = ",".join(f"{depth * 1064 / nm:.6f}" for nm in (1020, 870, 500))
        lines.append(f"{time.item():%d:%m:%Y,%H:%M:%S},-999.000000,{values}")
    return "\n".join(lines) + "\n"


def read_references(paths, site=None, warn=lambda text: None):
    """Any file that is left out is an error."""
    found = references.gather(paths, site or reference.Site(), warn)
    if found.declined:
        raise found.declined[0]
    return found.references
