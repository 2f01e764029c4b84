"""Mass-to-extinction ratios of the aerosol types. docs/methods.md gives the sources."""

from typing import Literal, NamedTuple

AerosolType = Literal["urban", "dust", "smoke", "volcanic_ash", "sea_salt"]


class MassFactor(NamedTuple):
    value: float  # Mass concentration divided by extinction at 1064 nm, kg m-2.
    exponent: float  # Angstrom exponent of this aerosol type's extinction.
    uncertainty: float  # Relative standard uncertainty of the mass-to-extinction ratio.

    def at(self, wavelength: float) -> float:
        """Return the mass-to-extinction ratio in kg m-2 at a wavelength in m."""
        return float(self.value * (wavelength / 1064e-9) ** self.exponent)


MASS_FACTORS: dict[AerosolType, MassFactor] = {
    "urban": MassFactor(3.26e-3, 2.6, 0.5),
    "dust": MassFactor(2.6e-3, 0.55, 0.35),
    "smoke": MassFactor(1.47e-3, 2.27, 0.5),
    "volcanic_ash": MassFactor(1.45e-3, -0.14, 0.4),
    "sea_salt": MassFactor(0.95e-3, 0.4, 0.5),
}
