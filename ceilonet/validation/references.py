"""The reading of reference heights from soundings, stares, models, photographs and tables."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path

import numpy as np

from ceilonet.model.context import ModelProfile, Sounding
from ceilonet.model.errors import ConfigError, ReadError
from ceilonet.readers import ancillary
from ceilonet.readers.ancillary import halo, heat_flux
from ceilonet.readers.ancillary.heat_flux import HeatFlux
from ceilonet.readers.base import describe_rejections
from ceilonet.text import decoding
from ceilonet.validation import doppler, mast_file, photographs, sonde, tables
from ceilonet.validation.reference import Reference, Site, by_method
from ceilonet.validation.tables import Warn


@dataclass
class ReferenceSet:
    """Heights from other instruments for validation, with Doppler data and a photograph to plot."""

    references: list[Reference] = field(default_factory=list)
    half_hours: list[doppler.HalfHour] = field(default_factory=list)
    framing: photographs.Framing | None = None
    declined: list[ReadError] = field(default_factory=list)  # Why each unusable file was skipped.


def from_soundings(soundings: Sequence[Sounding]) -> list[Reference]:
    """Return the mixing layer heights, in m, by the bulk Richardson and the parcel method.

    A weather model's profiles are left out, because they are no measurements.
    """
    soundings = [sounding for sounding in soundings if not isinstance(sounding, ModelProfile)]
    time = np.array([sounding.time for sounding in soundings], "M8[s]")
    methods = {"richardson": sonde.richardson_height, "parcel": sonde.parcel_height}
    return [
        Reference(name, time, np.array([method(sounding) for sounding in soundings]), None, "mlh")
        for name, method in methods.items()
        if soundings
    ]


def _of_models(files: dict[Path, ancillary.Ancillary], site: Site) -> list[Reference]:
    """Return the weather models' own boundary layer heights, as the method 'model'."""
    chosen = ancillary.best_forecasts(files, site.latitude, site.longitude)
    known = [forecast for forecast in chosen if np.isfinite(forecast.boundary_layer)]
    time = np.array([forecast.profile.time for forecast in known], "M8[s]")
    height = np.array([forecast.boundary_layer for forecast in known])
    return by_method(time, height, np.full(len(known), "model"), None)


def _of_stares(half_hours: list[doppler.HalfHour], flux: HeatFlux, warn: Warn) -> list[Reference]:
    if short := sum(not half.long_enough for half in half_hours):
        warn(f"{short} of {len(half_hours)} half hours have too few rays for a height")
    halves = [doppler.derive_heights(half) for half in half_hours]
    time = np.array([half.time for half in halves], "M8[s]")
    types = [half.types.select(heat) for half, heat in zip(halves, flux.at(time), strict=True)]
    if undecided := sorted({name for name in types if "/" in name}):
        warn(f"without a heat flux, these types cannot be told apart: {', '.join(undecided)}")
    heights = [*(half.mixing_top for half in halves), *(half.aerosol_top for half in halves)]
    methods = np.repeat(["vertical_variance", "aerosol_top"], len(halves))
    return by_method(np.tile(time, 2), np.array(heights), methods, np.array(2 * types, object))


def _read_heat_flux(path: Path) -> HeatFlux:
    try:
        if (flux := heat_flux.decode(ancillary.read_text(path)[0], bare=True)) is None:
            raise ReadError("it is not a table with the columns time and heat_flux")
    except ReadError as error:
        raise ReadError(error.cause, path) from None
    return flux


def _expand_folders(paths: Sequence[Path]) -> Iterator[Path]:
    for path in paths:
        inside = (p for p in sorted(path.rglob("*")) if p.is_file() and p.name[0] != ".")
        yield from inside if path.is_dir() else [path]


@dataclass
class _Collector:
    """The contents of the reference files that have been read so far, apart from photographs."""

    flux: HeatFlux
    tables: list[Reference] = field(default_factory=list)
    soundings: dict[np.datetime64, Sounding] = field(default_factory=dict)
    models: dict[Path, ancillary.Ancillary] = field(default_factory=dict)
    backgrounds: list[halo.Background] = field(default_factory=list)
    stares: doppler.Series = field(default_factory=doppler.Series)

    def add(self, path: Path, site: Site, warn: Warn) -> None:
        def warn_of_file(text: str) -> None:
            warn(f"{path}: {text}")

        data = ancillary.unpack(path)
        if (decoded := ancillary.parse(data, path.name)) is None:
            content, encoding_guessed = decoding.decode(data)
            new = tables.read(content, path.stem, site, warn_of_file)
            taken = {reference.name for reference in self.tables}
            self.tables += [
                replace(r, name=f"{path.stem} {r.name}") if r.name in taken else r for r in new
            ]
            if encoding_guessed and new[0].classes is not None:
                warn_of_file("it is not UTF-8: its classes are read as Western European")
            return
        if len(decoded.photometry.time) or not decoded.records:
            causes = f": {describe_rejections(decoded.rejected)}" if decoded.rejected else ""
            raise ReadError(f"it holds no usable sounding{causes}")
        if decoded.forecasts:
            self.models[path] = decoded
            if all(np.isnan(forecast.boundary_layer) for forecast in decoded.forecasts):
                warn_of_file("it gives no boundary layer height (sfc_bl_height)")
        if decoded.rejected:
            warn_of_file(f"records rejected: {describe_rejections(decoded.rejected)}")
        if warning := decoded.warning(site.latitude, site.longitude):
            warn_of_file(warning)
        self.soundings |= {sounding.time: sounding for sounding in decoded.soundings}
        self.backgrounds += [decoded.background] if decoded.background else []
        self.flux = self.flux.joined(decoded.heat_flux)
        if decoded.stare:
            self.stares.add(doppler.correct_background(decoded.stare, self.backgrounds))


def gather(
    paths: Sequence[Path],
    site: Site,
    warn: Warn,
    mast: Path | None = None,
    flux: Path | None = None,
) -> ReferenceSet:
    """Read files and folders from other instruments into one series of heights for each method."""
    collector, result = _Collector(_read_heat_flux(flux) if flux else HeatFlux()), ReferenceSet()
    auxiliary = [path.resolve() for path in (mast, flux) if path]
    files = [p for p in _expand_folders(paths) if not (auxiliary and p.resolve() in auxiliary)]
    pictures = [path for path in files if photographs.recognise(path)]
    # A Doppler lidar's noise measurements are read first, because they correct its stares.
    for path in sorted(files, key=lambda path: not halo.is_background(path.name)):
        try:
            if path not in pictures:
                collector.add(path, site, warn)
        except ReadError as error:
            result.declined.append(ReadError(error.cause, path))
    result.half_hours = collector.stares.half_hours()
    result.references = [
        *collector.tables,
        *from_soundings([collector.soundings[time] for time in sorted(collector.soundings)]),
        *_of_stares(result.half_hours, collector.flux, warn),
        *_of_models(collector.models, site),
    ]
    if pictures:
        if mast is None:
            raise ConfigError(f"{pictures[0]} is a photograph: describe its mast with --mast FILE")
        sightings, result.framing, declined = photographs.read(pictures, mast_file.read(mast))
        result.declined += declined
        if sightings:
            result.references.append(Reference.of_mast(sightings, site.slant_optical_range))
    return result
