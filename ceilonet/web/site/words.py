"""The short descriptions of flags and target classes that the site shows."""

from typing import Any

from ceilonet.model.flags import Flag
from ceilonet.model.products import Target
from ceilonet.outputs.plots import TARGET_COLOURS

FLAGS = {
    Flag.CLOUD: "cloud here or below",
    Flag.FOG: "fog",
    Flag.PRECIPITATION: "precipitation",
    Flag.LOW_SIGNAL: "low signal-to-noise ratio",
    Flag.BELOW_OVERLAP: "below the range of usable overlap",
    Flag.UNCALIBRATED: "not calibrated yet",
    Flag.AMBIGUOUS: "another layer top is also plausible",
    Flag.INSTRUMENT_ALARM: "the instrument reports a fault",
    Flag.TOO_FEW_PROFILES: "over half of the profiles are missing",
    Flag.INSTRUMENT_WARNING: "the instrument gives a warning",
    Flag.NO_SIGNAL: "no signal",
    Flag.NO_POSITION: "the station's position is not known",
    Flag.NO_LAYER: "no mixing layer height is given",
    Flag.CLOUD_TOPPED: "the layer ends at a cloud",
    Flag.THIN_CLOUD: "the cloud does not fully attenuate the beam",
    Flag.STANDARD_ATMOSPHERE: "standard atmosphere, for lack of a sounding or a model profile",
    Flag.ASSUMED_HUMIDITY: "the humidity is assumed",
    Flag.VIRGA: "virga",
    Flag.DENSE_AEROSOL: "dense smoke or dust",
    Flag.SATURATION: "the detector is saturated",
    Flag.DIRTY_WINDOW: "the window is dirty",
    Flag.DIRECT_SUN: "the sun shines into the instrument",
    Flag.OBSCURED: "the sky is obscured",
    Flag.MIST: "mist",
    Flag.SUSPECT_CONSTANT: "the signal contradicts the calibration constant",
    Flag.FIRMWARE_DISAGREES: "the firmware's cloud detection disagrees",
    Flag.TOO_UNCERTAIN: "a layer top was seen, but its height is too uncertain",
}
#: The reasons for a missing mixing layer height. The first whose flag is set is the deciding one.
_NO_HEIGHT = {
    Flag.NO_SIGNAL: "There is no signal.",
    Flag.FOG: "Fog hides the layer.",
    Flag.PRECIPITATION: "Precipitation hides the layer.",
    Flag.MIST: "Mist hides the layer.",
    Flag.OBSCURED: "The sky is obscured.",
    Flag.TOO_UNCERTAIN: "A layer top was seen, but its height is too uncertain to be given.",
    Flag.BELOW_OVERLAP: "The top probably lies below the instrument's usable overlap.",
    Flag.LOW_SIGNAL: "The top probably lies above the usable signal.",
    Flag.NO_LAYER: "Nothing in the signal marks the top of the mixing layer.",
}


def _of_height(has_height: bool) -> dict[Flag, str]:
    """Return the flags' words for a mixing layer height, which never lies above a cloud base."""
    return FLAGS | {Flag.CLOUD: "cloud above" if has_height else "cloud in the profile"}


def explain_height(bits: int, has_height: bool) -> tuple[str | None, list[str]]:
    """Return the one reason for a missing mixing layer height, and the remarks on other flags."""
    reason = None
    if not has_height:
        reason = next((text for flag, text in _NO_HEIGHT.items() if bits & flag), None)
        bits &= ~int(sum(_NO_HEIGHT) | Flag.AMBIGUOUS)
    if bits & Flag.CLOUD_TOPPED:
        bits &= ~int(Flag.CLOUD)
    return reason, [text for flag, text in _of_height(has_height).items() if bits & flag]


def for_scripts() -> dict[str, Any]:
    return {
        "flags": [(int(flag), text) for flag, text in FLAGS.items()],
        "classes": [target.name.lower().replace("_", " ") for target in Target],
        "colours": TARGET_COLOURS,
    }
