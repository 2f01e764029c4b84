"""Fog and low ceilings, and the hysteresis of their events."""

from dataclasses import replace
from itertools import pairwise

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from ceilonet.model.configuration.station import Station
from ceilonet.model.events import Grade
from ceilonet.model.products import Intervals
from ceilonet.retrieval import chain, sources
from ceilonet.retrieval.events import spells
from tests.scenarios.events import DAY, SHORT_CL31, deck, found, minutes_apart
from tests.support import as_profiles, retrieve, simulated

GRADES = {"#": Grade.DISTINCT, "+": Grade.MARGINAL, ".": Grade.ABSENT, "?": Grade.UNSEEN}
SOURCE = sources.nominal(as_profiles(deck(DAY, 1)).setup, Station())


def events_of(text):
    """Return the first and last interval and the ending of each event. A space is a gap."""
    index = np.array([n for n, sign in enumerate(text) if sign != " "], int)
    rows = Intervals.blank(DAY + 300 * (index + 1))
    grades = np.array([GRADES[text[n]] for n in index])
    rows = replace(rows, ceiling_grade=grades, ceiling=np.full(len(rows), 100.0))
    return [
        (
            int((e.since - DAY).astype(int)) // 300,
            int((e.time - DAY).astype(int)) // 300 - 1,
            e.ending,
        )
        for e in spells.find(rows, [SOURCE], DAY + 300 * len(text))
    ]


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("##.##.+++++##", []),
        (".###", [(1, 3, None)]),
        ("###+++.....#......", [(0, 11, "ended")]),
        ("###????????????#", [(0, 2, "unseen")]),
        ("###           #", [(0, 14, None)]),
        ("###            ###", [(0, 2, "unseen"), (15, 17, None)]),
    ],
)
def test_hysteresis(text, expected):
    assert events_of(text) == expected


@given(st.text("###+..? ", max_size=80))
def test_events_never_flicker(text):
    events = events_of("." + text)
    assert all(last - first >= 2 for first, last, _ in events)
    assert all(b[0] - a[1] > 6 and a[2] for a, b in pairwise(events))


def test_simulated_fog_begins_and_ends_with_the_truth():
    sim = simulated(SHORT_CL31, "fog", "2024-06-14T22:00:00", 12, step_s=60)
    products = retrieve(sim)
    (fog,), (ceiling,) = found(products, "fog"), found(products, "low_ceiling")
    on_ground = sim.time[sim.cloud_base < 50]
    assert minutes_apart(fog.since, on_ground[0]) <= 15
    assert minutes_apart(fog.time, on_ground[-1]) <= 15
    assert (fog.base, fog.ending, ceiling.ending) == (0, "ended", "ended")
    assert ceiling.since <= fog.since < fog.time < ceiling.time


@pytest.mark.parametrize(
    ("base", "limit", "count"), [(100, None, 1), (400, None, 0), (400, 600, 1)]
)
def test_ceiling_is_low_below_its_setting(base, limit, count):
    truth = deck(DAY, 30, base).sor_base.min()
    events = found(retrieve(deck(DAY, 30, base), **{"low_ceiling": limit} if limit else {}))
    assert [(e.kind, e.since, e.base) for e in events] == [
        ("low_ceiling", DAY, pytest.approx(truth, abs=30))
    ] * count


def test_dead_instrument_does_not_end_an_event():
    profiles = as_profiles(deck(DAY, 120))
    signal = np.where(np.arange(120)[:, None] < 30, profiles.signal, np.float32("nan"))
    (event,) = found(chain.run([replace(profiles, signal=signal)], Station()))
    assert (event.ending, event.time) == ("unseen", DAY + 1800)
