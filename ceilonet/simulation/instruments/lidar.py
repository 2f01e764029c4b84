"""The properties of the simulated ceilometers."""

from dataclasses import dataclass, replace

import numpy as np

from ceilonet.simulation.arrays import Floats


@dataclass(frozen=True)
class Lidar:
    """A ceilometer. Its noise is stated as attenuated backscatter in one gate at 1 km over 30 s."""

    name: str
    wavelength: float  # Laser wavelength, m.
    gates: int
    gate_m: float
    first_gate: float  # Range of the first gate's centre, in gate lengths; at least 0.5.
    constant: float  # Calibration constant: the signal divided by the attenuated backscatter.

    overlap_m: float  # Range at which the overlap reaches 63 %, m.
    overlap_steepness: float  # Exponent p of the overlap function 1 - exp(-(r / overlap_m)^p).
    overlap_error: float  # Relative bias that the overlap correction leaves where overlap is 0.

    night_noise: float  # Standard deviation of the background noise at night, m-1 sr-1.
    day_noise: float  # Standard deviation of the background noise under an overhead sun, m-1 sr-1.
    photon_backscatter: float  # Attenuated backscatter equivalent to one detected photon, m-1 sr-1.
    noise_kernel: tuple[float, ...] = (1.0,)  # Weights that smooth the noise across range gates.
    noise: float = 1.0  # Factor on all simulated noise; 0 gives a noise-free signal.

    tilt: float = 0.0  # Zenith angle of the beam, degrees.
    serial: str = "TUB000000"
    water_vapour: bool = False  # True if water vapour absorbs at the laser's wavelength.
    depolarisation: bool = False  # True if the instrument has a cross-polarised channel.
    #: Pairs of cloud base height (m) and the multiple-scattering factor at that height.
    multiple_scattering: tuple[tuple[float, float], ...] = ()
    offset: float = 0.0  # Background light left in the range-corrected signal at 1 km, m-1 sr-1.
    #: A Gaussian bump that the instrument adds to the signal: relative size, range and width in m.
    artefact: tuple[float, float, float] = (0.0, 0.0, 1.0)
    #: Pairs of range (m) and the true overlap divided by the manufacturer's overlap, at 300 K.
    overlap_ratio: tuple[tuple[float, float], ...] = ()
    #: Change of ln(overlap) per K where the overlap error peaks; proportionally less elsewhere.
    per_kelvin: float = 0.0
    #: Pairs of range (m) and the background that the instrument adds to the signal (m-1 sr-1).
    background: tuple[tuple[float, float], ...] = ()
    background_change: float = 0.0  # Relative rms drift of the instrument's background.

    @property
    def range(self) -> Floats:
        """Return the distance along the beam to each range gate's centre (gate,), in m."""
        return (np.arange(self.gates) + self.first_gate) * self.gate_m

    @property
    def cos_tilt(self) -> float:
        return float(np.cos(np.radians(self.tilt)))

    def ideal(self) -> "Lidar":
        """Return a copy of the instrument without noise, overlap error or vapour absorption."""
        return replace(self, noise=0.0, overlap_error=0.0, water_vapour=False)


# The simulated noise matches the quieter real instruments; some real ones have three times as much.
CHM15K = Lidar(
    name="CHM15k",
    wavelength=1064e-9,
    gates=1024,
    gate_m=14.985,
    first_gate=1.0,
    constant=3e11,
    overlap_m=430.0,
    overlap_steepness=4.5,
    overlap_error=0.03,
    night_noise=8e-9,
    day_noise=2.5e-8,
    photon_backscatter=4e-10,
)

CL31 = Lidar(
    name="CL31",
    wavelength=910e-9,
    gates=770,
    gate_m=10.0,
    first_gate=0.5,
    constant=1e8,
    overlap_m=35.0,
    overlap_steepness=2.0,
    overlap_error=0.03,
    night_noise=1.7e-7,
    day_noise=4.5e-7,
    photon_backscatter=2e-9,
    noise_kernel=(1.0, 0.65, -0.15, -0.2),  # Noise correlation 1 and 2 gates apart: 0.4, -0.2.
    water_vapour=True,
)

CL51 = replace(CL31, name="CL51", gates=1540, overlap_m=120.0, night_noise=5e-8, day_noise=1.3e-7)

CL61 = replace(
    CL51,
    name="CL61",
    constant=1.0,
    night_noise=2e-8,
    day_noise=6e-8,
    photon_backscatter=6e-10,
    depolarisation=True,
)

CS135 = replace(
    CL31,
    name="CS135",
    wavelength=905e-9,
    gates=2048,
    gate_m=5.0,
    overlap_m=75.0,
    night_noise=1.5e-7,
    day_noise=4e-7,
    noise_kernel=(0.4, 0.8, 1.0, 0.8, 0.4),
)
