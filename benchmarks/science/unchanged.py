"""Compare this checkout's results with those of another revision.

    python -m benchmarks.science.unchanged REVISION

Both revisions read and process every real sample file and a set of simulated days, through the
public interface alone. The results of REVISION are cached in `build/unchanged`. The exit status is
1 if any number differs by more than the rounding error of single precision.
"""

import io
import json
import os
import pickle
import subprocess
import sys
import tempfile
from contextlib import redirect_stderr, redirect_stdout, suppress
from pathlib import Path

import numpy as np

ROOT = Path(__file__).parents[2]
BUILD = ROOT / "build" / "unchanged"
#: Relative difference that a change in the order of single-precision operations can cause.
TOLERANCE = 1e-5


def write_simulated_days(folder):
    """Write one folder of files for each simulated case."""
    from dataclasses import replace

    from ceilonet.simulation import CHM15K, CL31, WEATHERS, write_chm15k, write_cl31
    from ceilonet.simulation.climates import CLIMATES, climate_day
    from tests.scenarios import faults
    from tests.support import simulated

    cases = {}
    for lidar in (CHM15K, CL31):
        for weather in WEATHERS:
            day = simulated(lidar, weather, "2024-06-15T00:00:00", 24, step_s=60)
            cases[f"{lidar.name}-{weather}"] = [day]
        for climate in CLIMATES:
            cases[f"{lidar.name}-climate-{climate}"] = [climate_day(lidar, climate, 1)]
    cases["CHM15k-overlap-error"] = faults.days(faults.OVERLAPS["a false layer"][0], 5)
    with_background = replace(faults.VAISALA, background=faults.BACKGROUND)
    cases["CL31-background"] = faults.days(with_background, 5, weathers=("stratus", "clear"))
    for name, days in cases.items():
        (folder / name).mkdir(parents=True)
        write = write_cl31 if name.startswith("CL31") else write_chm15k
        for number, day in enumerate(days):
            write(day, folder / name / str(number))


def command_output(*words):
    from ceilonet.cli import main

    sys.argv = ["ceilonet", *map(str, words)]
    with (
        redirect_stdout(output := io.StringIO()),
        redirect_stderr(io.StringIO()),
        suppress(SystemExit),
    ):
        main()
    return output.getvalue()


def results_of(paths):
    """Return the arrays that the public interface gives for one case, by name."""
    import ceilonet

    results = {}
    with tempfile.TemporaryDirectory() as folder:
        if paths[0].suffix in (".hpl", ".cdf", ".csv", ".html", ".gz"):
            command_output("reference", *paths, "-o", table := Path(folder, "heights.csv"))
            results["reference"] = np.array(table.read_text() if table.exists() else "")
    try:
        profiles = [ceilonet.read(path) for path in paths]
    except ceilonet.ReadError:
        return results
    datasets = {
        "read": profiles[0],
        "process": ceilonet.process(profiles),
        "published": ceilonet.process(profiles, settings={"preset": "published"}),
    }
    for label, dataset in datasets.items():
        results |= {f"{label} {name}": array.values for name, array in dataset.variables.items()}
    for method in ("rayleigh", "cloud", "steps"):
        answer = json.loads(command_output("calibrate", *paths, "--method", method, "--json"))
        numbers = [answer.get(key) for key in ("constant", "uncertainty", "step_factor")]
        results[f"calibrate {method}"] = np.array(numbers, float)
    if profiles[0].sizes["time"] < 400:  # ampycloud needs minutes for whole days.
        results["metar"] = np.array(command_output("metar", *paths))
    return results


def record(samples, output):
    """Store the results of whichever ceilonet is first on the path, one file for each case."""
    cases = [[path] for path in sorted(samples.glob("*/*"))]
    cases += [sorted(folder.iterdir()) for folder in sorted((BUILD / "simulated").iterdir())]
    output.mkdir(parents=True, exist_ok=True)
    for paths in cases:
        name = f"{paths[0].parent.name} {paths[0].name}"
        (output / name).write_bytes(pickle.dumps(results_of(paths)))


def difference(old, new):
    """Return the largest relative difference between two arrays; infinite if they are unlike."""
    if old is None or new is None or old.shape != new.shape:
        return np.inf
    if old.dtype.kind != "f":
        return 0.0 if np.array_equal(old, new) else np.inf
    known = np.isfinite(old)
    if not np.array_equal(old[~known], new[~known], equal_nan=True):
        return np.inf
    scale = np.maximum(np.abs(old[known]), np.finfo("f4").tiny)
    return float(np.nan_to_num(np.abs(new - old)[known] / scale, nan=np.inf).max(initial=0))


def main(revision):
    from tests.support import SAMPLES

    def record_with(code, output):
        environment = os.environ | {"PYTHONPATH": str(code)}
        command = [sys.executable, "-P", __file__, SAMPLES, output]
        subprocess.run(command, env=environment, check=True)

    if not (BUILD / "simulated").exists():
        write_simulated_days(BUILD / "simulated")
    commit = subprocess.check_output(["git", "rev-parse", revision], cwd=ROOT, text=True).strip()
    with tempfile.TemporaryDirectory() as folder:
        if not (BUILD / commit).exists():
            archive = subprocess.check_output(["git", "archive", commit], cwd=ROOT)
            subprocess.run(["tar", "-x"], cwd=folder, input=archive, check=True)
            record_with(folder, BUILD / "unfinished")
            (BUILD / "unfinished").rename(BUILD / commit)
        record_with(ROOT, current := Path(folder, "results"))
        differences = {}
        for path in sorted((BUILD / commit).iterdir()):
            old, new = (pickle.loads(p.read_bytes()) for p in (path, current / path.name))
            for name in old:
                differences[path.name, name] = difference(old[name], new.get(name))
    changed = {key: value for key, value in differences.items() if value > TOLERANCE}
    for (case, name), value in changed.items():
        print(f"{case}: {name} differs by {value:.2g}")
    identical = sum(value == 0 for value in differences.values())
    print(
        f"{len({case for case, _ in differences})} cases, {len(differences)} arrays: "
        f"{identical} identical, {len(changed)} changed"
    )
    return int(bool(changed) or not differences)


if __name__ == "__main__":
    if len(sys.argv) == 3:
        record(*map(Path, sys.argv[1:]))
    else:
        sys.exit(main(sys.argv[1]))
