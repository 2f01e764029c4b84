"""The retrieval settings with their limits and defaults."""

from collections.abc import Mapping
from typing import Annotated, Any, Literal, Self

from pydantic import BaseModel, ConfigDict, Field, model_validator

from ceilonet.model.configuration.aerosol_types import AerosolType

Positive = Annotated[float, Field(gt=0)]
NotNegative = Annotated[float, Field(ge=0)]
Fraction = Annotated[float, Field(gt=0, le=1)]
Length = Annotated[float, Field(ge=15, le=3000)]
Height = Annotated[float, Field(ge=0, le=20_000)]
TRACKER_LOOK_AHEAD = 2700  # Time after an interval whose evidence affects its mixing height, s.
WITHOUT_EFFECT = ("aerosol_texture",)  # Released settings that are accepted and ignored.


class Settings(BaseModel):
    model_config = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False)

    preset: Literal["operational", "published"] = "operational"
    """Variant of the retrievals: `operational`, or `published` to follow the source papers."""
    interval: Annotated[int, Field(ge=120, le=3600)] = 300
    """Averaging interval of the products, s. The interval must divide an hour."""
    min_coverage: Fraction = 0.5
    """Fraction of an interval that profiles must cover to avoid the flag `too_few_profiles`."""
    min_height: Height = 90
    """Lowest height at which the overlap is good enough for aerosol retrievals, m."""
    max_height: Annotated[float, Field(ge=1000, le=20_000)] = 15_000
    """Greatest height of the backscatter products, m."""
    blind_range: Height = 0
    """Range below which the instrument cannot detect even fog, m."""
    noise_correlation: NotNegative = 25
    """Correlation length of the noise along the beam, m. Analogue receivers have about 25 m."""
    usual_noise: Positive = 2e-7
    """Noise of one range gate at 1 km in a 30 s profile, if it cannot be measured, m-1 sr-1."""
    min_snr: Positive = 3
    """Signal-to-noise ratio of a 300 m mean below which the signal is not used for aerosol."""

    learn_overlap: bool = True
    """Whether the overlap error and the ripples up to 1 km are estimated and corrected."""
    learn_background: bool = True
    """Whether the instrument's background is estimated above opaque cloud and subtracted."""
    overlap_uncertainty: NotNegative = 0.2
    """Relative uncertainty of the overlap at the ground, until its error has been measured."""
    ripple_uncertainty: NotNegative = 0.03
    """The signal's relative uncertainty due to ripples up to 1 km, until they are measured."""
    background_uncertainty: NotNegative = 4e-8
    """Uncertainty of the instrument's background at 1 km, until it is measured, m-1 sr-1."""

    cloud_sigmas: Positive = 3
    """Standard deviations added to an interval's mean signal to give a threshold for cloud."""
    cloud_threshold: Positive = 2e-5
    """Attenuated backscatter threshold for cloud below `cloud_low_height`, m-1 sr-1."""
    cloud_high_threshold: Positive = 2e-6
    """Attenuated backscatter threshold for ice cloud above `cloud_high_height`, m-1 sr-1."""
    cloud_low_height: Height = 2500
    """Height above which the cloud threshold decreases from `cloud_threshold`, m."""
    cloud_high_height: Height = 6500
    """Height at which the cloud threshold has decreased to `cloud_high_threshold`, m."""
    cloud_threshold_play: Annotated[float, Field(ge=0, lt=1)] = 0.25
    """Greatest fraction by which an interval's signal statistics may lower the cloud threshold."""
    cloud_snr: Positive = 6
    """Minimum signal-to-noise ratio of a cloud echo."""
    cloud_rise: Positive = 2
    """Minimum ratio of a cloud echo to the signal below it, which excludes haze and rain."""
    dense_cloud_threshold: Positive = 7e-5
    """Attenuated backscatter that water cloud reaches but elevated aerosol does not, m-1 sr-1."""
    fog_threshold: Positive = 1.1e-4
    """Attenuated backscatter above which any echo counts as cloud or fog, m-1 sr-1."""
    aerosol_layer_height: Height = 6000
    """Height below which a weak, diffuse and steady echo counts as aerosol instead of cloud, m."""
    aerosol_steadiness: Positive = 0.04
    """Relative standard deviation in time below which an echo may be aerosol, not rain or ice."""
    dirty_window: Annotated[float, Field(ge=0, le=100)] = 70
    """Window transmission below which a profile is flagged `dirty_window`, %."""
    laser_limit: Annotated[float, Field(ge=0, le=100)] = 60
    """Pulse energy, relative to the nominal one, below which a laser is worn out, %."""
    sun_angle: Annotated[float, Field(ge=0, le=30)] = 3
    """Angle between the sun and the beam below which a profile is flagged `direct_sun`, degrees."""
    cloud_base_share: Fraction = 0.15
    """Fraction of the signal's rise from the air below to a cloud's peak that marks the base."""
    cloud_margin: NotNegative = 30
    """Depth of the air below a cloud that is also left out of the aerosol retrievals, m."""
    clear_share: Fraction = 0.25
    """Fraction of an interval's profiles that must be cloud-free at a height for aerosol data."""
    min_clear_height: Height = 1500
    """Height up to which a cloud must be detectable for a cloudless sky to count as clear, m."""
    fog_height: Height = 50
    """Height below which a cloud base is flagged as fog, m."""
    precipitation_threshold: Positive = 5e-6
    """Mean attenuated backscatter below a cloud that indicates precipitation, m-1 sr-1."""
    drizzle_threshold: Positive = 1.5e-6
    """Minimum attenuated backscatter of drizzle or virga just below a cloud base, m-1 sr-1."""
    weather_share: Fraction = 0.3
    """Fraction of profiles with fog, rain or the like from which their interval is flagged too."""

    cloud_lidar_ratio: Positive = 18.8
    """Lidar ratio of liquid water cloud, sr."""
    opaque_share: Fraction = 0.4
    """Least integrated backscatter of opaque cloud, as a fraction of 1 / (2 x its lidar ratio)."""
    slant_optical_range: Positive = 1000
    """Slant optical range that defines the cloud base `cbh_sor`, m."""
    optical_range: Positive = 1000
    """Meteorological optical range that defines the cloud base `cbh_mor`, m."""
    multiple_scattering: bool = False
    """Whether the optical depth of cloud is corrected for multiple scattering."""
    visibility_depth: Positive = 3
    """Optical depth at which an object becomes invisible: -ln of the eye's contrast threshold."""

    metar_height: Height = 3048
    """Height above which cloud has no operational significance in a METAR, m."""
    metar_coverage: Fraction = 0.5
    """Fraction of a half hour that must have data before a METAR may say there is no ceiling."""
    metar_cloud_type: bool = False
    """Whether each cloud group ends in `///`, which says that the cloud type was not observed."""
    saturation_height: Height = 0
    """Height below which opaque cloud saturates the detector, m."""

    artefact_height: Height = 300
    """Height up to which an uncorrected overlap error can produce false layer tops, m."""
    mlh_max_height: Annotated[float, Field(ge=500, le=8000)] = 6000
    """Greatest height at which layer tops are sought, m."""
    edge_snr: Positive = 4
    """Minimum signal-to-noise ratio of the signal's fall with height at a candidate layer top."""
    edge_contrast: Fraction = 0.08
    """Minimum decrease of the signal across a layer top, as a fraction of the signal below."""
    edge_separation: Length = 150
    """Distance within which two heights count as the same layer top, m."""

    wavelet_orders: Annotated[tuple[Literal[1, 2, 3], ...], Field(min_length=1)] = (1, 2, 3)
    """Orders of the Daubechies wavelets with which layer tops are sought."""
    wavelet_min_scale: Annotated[float, Field(ge=30, le=3000)] = 60
    """Smallest scale of the wavelet transform, as the width of the Haar wavelet, m."""
    wavelet_max_scale: Annotated[float, Field(ge=30, le=3000)] = 360
    """Largest scale of the wavelet transform, as the width of the Haar wavelet, m."""
    wavelet_smoothing: Length = 75
    """Depth of the moving average that is applied before the wavelet transform, m."""
    wavelet_spectrogram: Literal["signed", "absolute"] = "signed"
    """Whether wavelets seek only decreases of the signal (`signed`) or any change (`absolute`)."""
    wavelet_power: Annotated[float, Field(ge=0.25, le=4)] = 1
    """Exponent to which the wavelet coefficients are raised before they are summed over scales."""
    wavelet_quality_power: Annotated[float, Field(ge=1, le=8)] = 1
    """Exponent of the excess variance around a layer top that lowers its wavelet quality index."""
    wavelet_quality_window: Length = 150
    """Distance above and below a layer top over which its wavelet quality index is computed, m."""
    wavelet_quality_tie: Annotated[float, Field(ge=0, le=1)] = 0
    """Difference in wavelet quality index within which layer tops tie, and the strongest wins."""
    aerosol_variability: NotNegative = 0.04
    """Relative small-scale variation of aerosol that the wavelet quality index tolerates."""

    peak_window: Annotated[int, Field(ge=0, le=3600)] = 1800
    """Length of the running average in time that the peak method uses, s."""
    peak_smoothing: Length = 150
    """Full width at half maximum of the peak method's Gaussian filter along height, m."""
    peak_max_height: Height = 3000
    """Greatest height at which the peak method seeks layer tops, m."""
    peak_collocation: Length = 75
    """Greatest distance at a layer top between the signal's steepest fall and peak variance, m."""
    peak_classes: tuple[Positive, Positive, Positive] = (1.8, 5, 10)
    """Peak-method quality from which a layer top is possible, likely and highly likely, km-1."""

    mlh_model: Annotated[str, Field(min_length=1, pattern=r"^[^\x00]*$")] | None = None
    """Path of a model from `ceilonet train`, relative to the configuration; by default built in."""
    night_ceiling: Height | None = None
    """Greatest mixing layer height that is expected at the site at night, m."""
    overcast_ceiling: Height | None = None
    """Greatest height at which cloud is expected to be the top of the mixing layer, m."""
    growth_delay: NotNegative | None = None
    """Time after sunrise at which the greatest expected mixing layer height starts to rise, s."""
    growth_rate: Positive | None = None
    """Rate at which the greatest expected mixing layer height rises by day, m s-1."""
    collapse_delay: NotNegative | None = None
    """Time after sunset by which the greatest expected mixing layer height is the night's, s."""
    convective_floor: NotNegative | None = None
    """Least expected mixing layer height after sunshine equal to 1.5 hours of overhead sun, m."""
    aerosol_texture: Positive = 0.035
    """This setting has no effect, because the network has learnt the texture of aerosol."""
    mlh_base_uncertainty: Positive = 25
    """Minimum standard uncertainty of a mixing layer height, m."""
    mlh_max_uncertainty: Positive = 400
    """Standard uncertainty above which a mixing layer height is withheld, m."""
    layer_ratio: Positive = 0.7
    """Ratio of particle to molecular backscatter above which air counts as an aerosol layer."""
    layer_share: Fraction = 0.15
    """Fraction of the particle backscatter near the ground at which the surface aerosol ends."""
    plume_backscatter: Positive = 2e-7
    """Particle backscatter from which an aerosol layer can begin an event, m-1 sr-1."""
    residual_height: Height = 2000
    """Height below which an aerosol layer counts as a residual layer unless it is dense, m."""
    low_ceiling: Height = 304.8
    """Height below which a ceiling begins the event `low_ceiling`, m. The default is 1,000 ft."""

    lidar_ratio: Annotated[float, Field(ge=5, le=150)] = 43
    """Lidar ratio of the aerosol, sr. The default is the mean of Wiegner and Geiss 2012."""
    lidar_ratio_uncertainty: NotNegative = 10
    """Standard uncertainty of the aerosol's lidar ratio, sr."""
    lidar_ratio_age: Annotated[int, Field(ge=0)] = 172_800
    """Time for which a lidar ratio derived with a sun photometer replaces the default, s."""
    aerosol_type: AerosolType = "urban"
    """Type of aerosol that is assumed for the mass concentration of tracked layers."""
    background_type: AerosolType | None = None
    """Type of all other aerosol; by default `aerosol_type`, but `urban` in place of ash."""
    clear_backscatter: Positive = 2e-6
    """Backscatter that must be detectable in a level for it to count as clear air, m-1 sr-1."""
    liquid_depolarisation: Fraction = 0.12
    """Depolarisation ratio below which cloud is liquid, and above which aerosol is depolarising."""
    ice_depolarisation: Fraction = 0.25
    """Depolarisation ratio above which cloud is classified as ice."""
    dust_depolarisation: Fraction = 0.35
    """Depolarisation ratio above which a weak echo is classified as ice instead of aerosol."""
    constant_uncertainty: NotNegative = 0.1
    """Relative standard uncertainty of a configured calibration constant."""
    nominal_uncertainty: NotNegative = 0.4
    """Relative standard uncertainty of an instrument model's nominal calibration constant."""
    constant_contradiction: Annotated[float, Field(gt=1)] = 4
    """Factor by which the calibration constant must seem wrong for the flag `suspect_constant`."""
    humidity: Annotated[float, Field(ge=0, le=0.04)] = 0.0075
    """Water vapour density at sea level that is assumed without a sounding, kg m-3."""
    humidity_uncertainty: NotNegative = 0.5
    """Relative standard uncertainty of the assumed water vapour density."""
    sonde_humidity_uncertainty: NotNegative = 0.15
    """Relative standard uncertainty of a sounding's water vapour, when applied to a profile."""
    absorption_uncertainty: NotNegative = 0.2
    """Relative standard uncertainty of the absorption by a known amount of water vapour."""
    sounding_reach: Annotated[int, Field(ge=0, le=86_400)] = 43_200
    """Time before and after a sounding or a model profile for which it is used, s."""
    min_transmission: Fraction = 0.1
    """Two-way transmittance below which the forward inversion is unstable and is stopped."""
    aod_height: Height = 4000
    """Top of the column for the aerosol optical depth and the integrated backscatter, m."""

    night_elevation: Annotated[float, Field(ge=-18, le=90)] = -6
    """Solar elevation below which profiles are used for a Rayleigh calibration, degrees."""
    rayleigh_time: Positive = 5400
    """Minimum cloud-free time for a Rayleigh calibration, s."""
    rayleigh_low: Height = 2000
    """Lowest allowed height of the aerosol-free layer used for a Rayleigh calibration, m."""
    rayleigh_high: Height = 8000
    """Greatest allowed height of the aerosol-free layer used for a Rayleigh calibration, m."""
    rayleigh_depth: Annotated[float, Field(ge=900, le=4000)] = 1500
    """Depth of the aerosol-free layer used for a Rayleigh calibration, m."""
    rayleigh_ratio: Annotated[float, Field(ge=1, le=1.5)] = 1.04
    """Scattering ratio assumed in the nearly aerosol-free layer used for a Rayleigh calibration."""
    rayleigh_max_depth: Positive = 0.3
    """Maximum aerosol optical depth below the clean layer used for a Rayleigh calibration."""
    photometer_reach: Annotated[int, Field(ge=600, le=21_600)] = 10_800
    """Maximum time between a profile and the sun photometer reading that calibrates it, s."""
    photometer_time: Positive = 3000
    """Minimum cloud-free time for a calibration against a sun photometer, s."""
    photometer_uncertainty: Positive = 0.006
    """Minimum uncertainty of the sun photometer's mean aerosol optical depth."""
    calibration_cloud_low: Height = 500
    """Minimum height of a cloud that is used for a liquid cloud calibration, m."""
    calibration_cloud_high: Height = 2400
    """Maximum height of a cloud that is used for a liquid cloud calibration, m."""
    calibration_cloud_contrast: Positive = 20
    """Least ratio of a cloud's peak signal to that 300 m above and below, to calibrate with it."""
    calibration_below_share: Fraction = 0.1
    """Greatest fraction of the integrated signal from below the cloud in a cloud calibration."""
    calibration_health: Annotated[float, Field(ge=0, le=100)] = 90
    """Minimum pulse energy and window transmission for a liquid cloud calibration, %."""
    calibration_max_uncertainty: Fraction = 0.15
    """Relative uncertainty above which a newly measured calibration constant is rejected."""
    calibration_drift: Positive = 0.006
    """Relative standard deviation of the calibration constant's drift in one day."""
    calibration_gate: Positive = 3
    """Standard deviations from the calibration constant in force that make a new one an outlier."""

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if 3600 % self.interval:
            raise ValueError("interval must divide 3600")
        for low, high in (
            ("min_height", "mlh_max_height"),
            ("min_height", "max_height"),
            ("min_height", "aod_height"),
            ("cloud_low_height", "cloud_high_height"),
            ("rayleigh_low", "rayleigh_high"),
            ("calibration_cloud_low", "calibration_cloud_high"),
        ):
            if getattr(self, low) >= getattr(self, high):
                raise ValueError(f"{low} must be below {high}")
        if self.wavelet_min_scale > self.wavelet_max_scale:
            raise ValueError("wavelet_min_scale must not exceed wavelet_max_scale")
        if sorted(self.peak_classes) != list(self.peak_classes):
            raise ValueError("peak_classes must be in increasing order")
        return self

    @classmethod
    def from_stored(cls, values: Mapping[str, Any]) -> Self:
        """Return settings read from the database, ignoring any that only a later release knows."""
        return cls(**{name: value for name, value in values.items() if name in cls.model_fields})

    @property
    def published(self) -> bool:
        return self.preset == "published"

    @property
    def type_outside_plumes(self) -> AerosolType:
        usual = "urban" if self.aerosol_type == "volcanic_ash" else self.aerosol_type
        return self.background_type or usual

    @property
    def half_window(self) -> int:
        """Half the length of the peak method's running average, in s, rounded up to intervals."""
        return -(-self.peak_window // (2 * self.interval)) * self.interval

    @property
    def look_ahead(self) -> int:
        """The time from the end of an hour until its mixing layer heights are final, in s."""
        return self.half_window + -(-TRACKER_LOOK_AHEAD // self.interval) * self.interval
