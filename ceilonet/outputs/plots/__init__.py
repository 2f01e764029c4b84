"""Pictures of the products, drawn with matplotlib."""

from typing import Literal

Picture = Literal[
    "quicklook",
    "aerosol",
    "calibration",
    "housekeeping",
    "profile",
    "classes",
    "depolarisation",
    "mass",
    "corrections",
]
MAX_COLUMNS = 3000  # Greatest number of intervals in a picture; longer periods are subsampled.
#: One colour for each target class, from Okabe and Ito's palette for colour-blind readers.
TARGET_COLOURS = (
    "#ffffff",
    "#f0e442",
    "#d55e00",
    "#56b4e9",
    "#cc79a7",
    "#0072b2",
    "#777777",
    "#009e73",
)
