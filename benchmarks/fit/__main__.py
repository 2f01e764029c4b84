"""Fit the tracker, score it on days that it did not use, and write its parameters.json.

The first stage sees simulated days only, so its score on the real days is that of unseen ones. The
second adds them. It needs the real files, 6 GiB, and 20 minutes on two cores.
"""

import json
from itertools import product
from multiprocessing import get_context

import numpy as np

from benchmarks.fit import days, descent
from ceilonet.retrieval.mixing_height import parameters, prior, tracker
from ceilonet.simulation import CHM15K, CL31
from ceilonet.simulation.climates import CLIMATES
from tests import climates

SIMULATED_DAYS, HELD_OUT_DAYS = 800, 24
WORKERS, WINDOWS = 2, 16
#: Each stage's steps, its first rate, and its share of real windows.
STAGES = ((2400, 0.05, 0.0), (1600, 0.02, 0.3))
#: The share of windows that are fitted as a live station sees them, and the steps between two
#: changes of the moves, which are slow to work out.
LIVE, MOVES_EVERY = 0.25, 15
FIRST_MOVES = parameters.Moves(30, 0.02, 0.1, 80, 0.05, 200, 1e-4, 1e-4)
#: Real tops are more restless than simulated ones, and a move of a kilometre is a jump. More
#: jumps would make the newest value too vague to give, since it could have left for the noise.
MOVE_LIMITS = (
    parameters.Moves(15, 0.01, 0.002, 30, 0.002, 50, 1e-5, 1e-5),
    parameters.Moves(60, 0.05, 3, 250, 3, 400, 1e-3, 1e-3),
)

# The workers inherit them, and so need no copies.
simulated, real, names = [], [], []


def _gradient(seed, real_share, weights, matrices):
    random, chosen = np.random.default_rng(seed), []
    for _ in range(WINDOWS):
        among = real if random.random() < real_share else simulated
        one = among[random.integers(len(among))]
        chosen.append((one, random.integers(len(one.windows)), random.random() < LIVE))
    return descent.gradient(chosen, weights, matrices, names)


def stages():
    """The parameters after each."""
    names[:] = max((one.names for one in simulated), key=len)
    weights = descent.Adam(np.zeros((len(names), len(prior.PHASES))), descent.signs(names))
    moves = descent.Adam(np.log([FIRST_MOVES] * len(prior.REGIMES)), np.log(MOVE_LIMITS))
    levels, by_matrices, gains = simulated[0].terms.shape[2], 0, []
    matrices = descent.matrices_of(moves.values, levels)
    with get_context("fork").Pool(WORKERS) as pool:
        for stage, (steps, first_rate, real_share) in enumerate(STAGES):
            for step in range(steps):
                rate = first_rate * (1 - step / steps)
                work = [
                    ((stage, step, n), real_share, weights.values, matrices) for n in range(WORKERS)
                ]
                gain, by_weights, own = map(sum, zip(*pool.starmap(_gradient, work), strict=True))
                weights.step(by_weights, rate)
                by_matrices += own
                gains.append(gain / WORKERS)
                if step % MOVES_EVERY == MOVES_EVERY - 1:
                    moves.step(descent.by_moves(by_matrices, moves.values), 4 * rate)
                    matrices, by_matrices = descent.matrices_of(moves.values, levels), 0
                if step % 100 == 99:
                    print(f"step {step + 1}: loss {-np.mean(gains[-100:]):.3f}", flush=True)
            yield descent.parameters(names, weights.values, moves.values)


def report(fitted, held_out, measured):
    print("| Climate | Within 150 m, with a value, wrong yet sure: CHM15k | CL31 |")
    for climate in CLIMATES:
        cells = []
        for lidar in (CHM15K, CL31):
            columns = []
            for day in held_out:
                if day.name == climate and day.sources[0].setup.model == lidar.name:
                    found = tracker.track(day.evidence, day.sources, fitted=fitted)
                    seen = day.truth >= day.evidence.lowest + climates.ABOVE_OVERLAP
                    truth = np.where(seen, day.truth, np.nan)
                    columns.append((found.mlh, found.mlh_uncertainty, truth))
            cells.append("{:.0%}, {:.0%}, {:.1%}".format(*climates.scores(*np.hstack(columns))))
        print(f"| {climate} | {' | '.join(cells)} |")
    print("| File | Heights, with a value, within 200 m, rms: day | night |")
    for day in measured:
        error = tracker.track(day.evidence, day.sources, fitted=fitted).mlh - day.truth
        night, cells = prior.of(day.evidence.time, day.sources[0]).night, []
        for part in (~night, night):
            own = np.abs(error[part & np.isfinite(day.truth)])
            rms = np.sqrt(np.nanmean(own**2)) if np.isfinite(own).any() else np.nan
            shares = f"{np.isfinite(own).mean():.0%}, {(own <= 200).mean():.0%}"
            cells.append(f"{len(own)}, {shares}, {rms:.0f} m")
        print(f"| {day.name} | {' | '.join(cells)} |", flush=True)


def write(fitted):
    def table(pairs):
        return ",\n".join(f"    {json.dumps(key)}: {json.dumps(value)}" for key, value in pairs)

    origin = f"python -m benchmarks.fit: {len(simulated)} simulated days and {', '.join(days.REAL)}"
    moves = zip(prior.REGIMES, (one._asdict() for one in fitted.moves), strict=True)
    parameters.FILE.write_text(
        f'{{\n  "origin": {json.dumps(origin)},\n'
        f'  "weights": {{\n{table(fitted.weights.items())}\n  }},\n'
        f'  "moves": {{\n{table(moves)}\n  }}\n}}\n',
        encoding="utf-8",
    )


def main():
    seeds = range(days.FIRST_SEED, days.FIRST_SEED + SIMULATED_DAYS)
    others = range(seeds.stop, seeds.stop + HELD_OUT_DAYS)
    with get_context("fork").Pool(WORKERS) as pool:
        simulated[:] = map(descent.example, pool.imap(days.varied, seeds))
        held_out = pool.starmap(days.clear, product((CHM15K, CL31), CLIMATES, others))
    # Palaiseau's day is there twice, raw and corrected, so Cabauw's is too.
    real[:] = (descent.example(days.real(name)) for name in (*days.REAL, "cabauw.nc"))
    measured = [days.real(name, trusted=False) for name in days.REAL]
    for fitted in stages():
        report(fitted, held_out, measured)
    write(fitted)


if __name__ == "__main__":
    main()
