"""The properties and default settings of each instrument model."""

from collections.abc import Mapping
from dataclasses import dataclass, field

import numpy as np

from ceilonet.model.arrays import Floats

# Factors by which multiple scattering lowers a liquid cloud's apparent optical depth, after
# E-PROFILE (which has since changed its values for the CL31).
_ETA_HEIGHTS = (250.0, 1125.0, 2375.0)  # Cloud heights of the multiple-scattering factors, m.
_ETA_CL31 = (0.934, 0.823, 0.738)
_ETA_CL51 = (0.953, 0.862, 0.783)
_ETA_CL61 = (0.954, 0.865, 0.787)
_ETA_CHM15K = (0.981, 0.939, 0.893)


@dataclass(frozen=True)
class Instrument:
    name: str
    wavelength: float  # Wavelength of the laser, m.
    nominal_constant: float  # Typical calibration constant, for the unit of the native files.
    defaults: Mapping[str, float] = field(default_factory=dict)  # Model's own default settings.
    #: Range beyond which Vaisala's firmware omits the range correction if "noise H2" is off, m.
    h2_off_range: float | None = None
    full_overlap: float = 0.0  # Height from which a signal needs no overlap correction, m.
    max_range: float = 20_000.0  # Greatest plausible range of a gate in this model's files, m.
    methods: tuple[str, ...] = ("cloud",)  # The calibration methods that suit this model.
    multiple_scattering: tuple[float, float, float] = _ETA_CL31


# A photon counter has uncorrelated noise in neighbouring range gates, and saturates in low cloud.
_COUNTER = {"noise_correlation": 0, "usual_noise": 1e-8, "saturation_height": 1000}
_COUNTER |= {"calibration_cloud_low": 2000, "calibration_cloud_high": 4000}
_COUNTER |= {"min_height": 150, "artefact_height": 600}
_COUNTER |= {"overlap_uncertainty": 0.5, "ripple_uncertainty": 0}
# Above cloud, a photon counter records after-effects of the cloud's echo and not its background.
_COUNTER |= {"learn_background": False, "background_uncertainty": 1e-9}
_LOW_NOISE = {"usual_noise": 1.5e-8, "background_uncertainty": 3e-9, "ripple_uncertainty": 0.01}
# An instrument with a range of 7.7 km is too weak, and its background too uneven, for thin cirrus.
_SHORT_RANGE = {"max_height": 7500, "cloud_high_threshold": 6e-6}
# At 532 nm clean air alone backscatters 1.5e-6 m-1 sr-1, so cloud and rain need higher thresholds.
_GREEN = {"cloud_high_threshold": 4e-6, "precipitation_threshold": 1e-5, "drizzle_threshold": 4e-6}
_CLEAR_SKY = ("rayleigh", "photometer")  # The calibration methods that need a cloud-free sky.

INSTRUMENTS = {
    instrument.name: instrument
    for instrument in (
        Instrument(
            "CHM15k",
            1064e-9,
            3e11,
            _COUNTER | {"min_height": 210},
            full_overlap=1200,
            methods=("steps", *_CLEAR_SKY),
            multiple_scattering=_ETA_CHM15K,
        ),
        Instrument(
            "CHM15kx",
            1064e-9,
            3e11,
            _COUNTER | {"overlap_uncertainty": 0.2},
            full_overlap=150,
            methods=("steps", *_CLEAR_SKY),
            multiple_scattering=_ETA_CL61,
        ),
        Instrument("CHM8k", 905e-9, 3e11, _COUNTER | _SHORT_RANGE, methods=(*_CLEAR_SKY, "cloud")),
        Instrument("CL31", 910e-9, 1e8, _SHORT_RANGE, h2_off_range=2400),
        Instrument(
            "CL51",
            910e-9,
            1e8,
            {"usual_noise": 5e-8},
            h2_off_range=2400,
            multiple_scattering=_ETA_CL51,
        ),
        Instrument(
            "CL61",
            910.55e-9,
            1.0,
            _LOW_NOISE,
            methods=(*_CLEAR_SKY, "cloud"),
            multiple_scattering=_ETA_CL61,
        ),
        Instrument("DA10", 911e-9, 1.0, _LOW_NOISE, max_range=25_000),
        Instrument(
            "Mini-MPL",
            532e-9,
            5e5,  # E-PROFILE's default calibration constant for the Mini-MPL.
            _COUNTER | _GREEN | {"min_height": 240},
            max_range=60_000,
            methods=_CLEAR_SKY,
            multiple_scattering=_ETA_CHM15K,
        ),
        Instrument("CT25K", 905e-9, 1e7, _SHORT_RANGE | {"usual_noise": 8e-8}),
        # The lowest range gates of the CS135 saturate even in clear air.
        Instrument("CS135", 905e-9, 1e8, _SHORT_RANGE | {"min_height": 150, "blind_range": 45}),
        Instrument("LD40", 855e-9, 1.0, methods=()),
    )
}


def multiple_scattering(model: str, height: Floats) -> Floats:
    """Return the multiple-scattering factor eta of liquid cloud at each height in m."""
    eta = INSTRUMENTS.get(model, Instrument).multiple_scattering
    return np.asarray(np.interp(height, _ETA_HEIGHTS, eta))


def normalised_name(name: str) -> str:
    return "".join(filter(str.isalnum, name)).lower()


def find_model(text: str) -> Instrument | None:
    """Return the instrument model that a free text such as 'Vaisala Ceilometer CL-31' names."""
    names = [name for name in INSTRUMENTS if normalised_name(name) in normalised_name(text)]
    return INSTRUMENTS[max(names, key=len)] if names else None
