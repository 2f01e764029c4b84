"""The part of a station's configuration that affects the retrievals."""

import hashlib
import json
from collections.abc import Mapping, Sequence
from dataclasses import asdict, dataclass, field, replace
from functools import cached_property
from itertools import pairwise
from typing import Any

import numpy as np

from ceilonet.model.arrays import Mask, Times
from ceilonet.model.configuration.settings import Settings
from ceilonet.model.configuration.weights import Weights, built_in
from ceilonet.model.instrument.instruments import INSTRUMENTS
from ceilonet.model.profiles import Profiles, Setup


@dataclass(frozen=True)
class Station:
    """The configuration of a station that affects the retrievals."""

    latitude: float | None = None
    longitude: float | None = None
    altitude: float | None = None
    model: str | None = None
    calibration_constant: float | None = None
    noise_h2: bool = True
    #: Ranges in m and the overlap at each, for a signal that the firmware has not corrected.
    overlap: tuple[tuple[float, ...], tuple[float, ...]] | None = None
    #: Retrieval settings configured for the network, a model and the station; the later ones win.
    network_overrides: Mapping[str, Any] = field(default_factory=dict)
    model_overrides: Mapping[str, Mapping[str, Any]] = field(default_factory=dict)
    overrides: Mapping[str, Any] = field(default_factory=dict)
    #: Start, end (s since 1970) and configuration of each period configured apart, in time order.
    periods: tuple[tuple[int, int, "Station"], ...] = ()
    #: The content of each file that the setting `mlh_model` names, so that workers need no file.
    model_files: Mapping[str, Weights] = field(default_factory=dict)

    @property
    def configurations(self) -> list["Station"]:
        return [self, *(station for _, _, station in self.periods)]

    @cached_property
    def digest(self) -> str:
        """A hash of the station's configuration, without the overrides for particular periods."""
        values = asdict(replace(self, periods=()))
        if not self.model_files:  # This keeps the digests that earlier releases have stored.
            del values["model_files"]
        text = json.dumps(values, sort_keys=True, default=str)
        return hashlib.sha256(text.encode()).hexdigest()[:16]

    def weights(self, settings: Settings) -> Weights:
        return self.model_files[settings.mlh_model] if settings.mlh_model else built_in()

    @property
    def weights_by_label(self) -> dict[str | None, Weights]:
        """The built-in model and those that are configured for any period."""
        configured = (w for period in self.configurations for w in period.model_files.values())
        return {weights.label: weights for weights in (built_in(), *configured)}

    def at(self, time: np.datetime64) -> "Station":
        return self.group_by_period(np.array([time]))[0][1]

    def group_by_period(self, stamps: Times) -> list[tuple[Mask, "Station"]]:
        seconds, period = stamps.astype("M8[s]").astype(np.int64), np.zeros(len(stamps), int)
        for number, (start, end, _) in enumerate(self.periods, 1):
            period[(seconds >= start) & (seconds < end)] = number
        return [(period == number, self.configurations[number]) for number in np.unique(period)]

    def split(self, blocks: Sequence[Profiles]) -> list[tuple[Profiles, "Station"]]:
        return [
            (block if mask.all() else block[mask], station)
            for block in blocks
            for mask, station in self.group_by_period(block.time)
        ]

    def split_span(
        self, first: np.datetime64, end: np.datetime64
    ) -> list[tuple[np.datetime64, np.datetime64, "Station"]]:
        edges = (np.datetime64(edge, "s") for period in self.periods for edge in period[:2])
        cuts = sorted({first, end, *(edge for edge in edges if first < edge < end)})
        return [(start, stop, self.at(start)) for start, stop in pairwise(cuts)]

    def apply(self, setup: Setup) -> Setup:
        """Return the setup with the configured position and model in place of the file's."""
        changes: dict[str, Any] = {
            name: getattr(self, name)
            for name in ("latitude", "longitude", "altitude", "model")
            if getattr(self, name) is not None
        }
        if self.model not in (None, setup.model):
            changes["wavelength"] = INSTRUMENTS[changes["model"]].wavelength
        return replace(setup, **changes)

    def settings(self, model: str, overlap_corrected: bool = True) -> Settings:
        instrument = INSTRUMENTS.get(model)
        defaults = dict(instrument.defaults) if instrument else {}
        if instrument and not overlap_corrected and self.overlap is None:
            defaults["min_height"] = max(defaults.get("min_height", 0), instrument.full_overlap)
        by_model = self.model_overrides.get(model, {})
        return Settings(**{**defaults, **self.network_overrides, **by_model, **self.overrides})

    @cached_property
    def usual_settings(self) -> Settings:
        """The settings without those of an instrument model."""
        return self.settings("")

    @cached_property
    def interval(self) -> int:
        return self.usual_settings.interval

    @cached_property
    def _variants(self) -> list[Settings]:
        models = "", *self.model_overrides
        return [period.settings(model) for period in self.configurations for model in models]

    @property
    def max_half_window(self) -> int:
        return max(settings.half_window for settings in self._variants)

    @property
    def look_ahead(self) -> int:
        return max(settings.look_ahead for settings in self._variants)

    @property
    def sounding_reach(self) -> int:
        return max(settings.sounding_reach for settings in self._variants)
