"""Score every real file, and draw it: python -m benchmarks.science.scoreboard [FOLDER]."""

import sys
from pathlib import Path

import numpy as np

from ceilonet.outputs.plots import pictures
from tests.scenarios import scoreboard
from tests.support import SAMPLES


def files():
    folders = ("chm15k", "cl31", "cl51", "cl61", "cs135", "ct25k", "eprofile", "days")
    patterns = [*(f"{folder}/*" for folder in folders), "untidy/rotated_*"]
    return [p for pattern in patterns for p in sorted(SAMPLES.glob(pattern)) if p.suffix != ".csv"]


def show(score, paths):
    rows = {path.name: row for path in paths if (row := score(path))}
    headings = ["File", *next(iter(rows.values()))]
    print(f"| {' | '.join(headings)} |\n|{'---|' * len(headings)}")
    for name, row in rows.items():
        cells = ("-" if value is None else str(value) for value in row.values())
        print(f"| {name} | {' | '.join(cells)} |")
    print()


def draw(path, folder):
    found, reference = scoreboard.products(path), scoreboard.mixing_reference(path)
    ends = found["time"].values.astype("M8[s]")
    figure = pictures.draw_products(
        found, "quicklook", ends[0] - np.timedelta64(5, "m"), ends[-1], 4000
    )
    axes = figure.subfigs[0].axes[0]
    axes.plot(found["profile_time"], found["cbh_firmware"], "_", color="cyan", markersize=3)
    axes.plot(reference.time, reference.height, "o", color="white", fillstyle="none", markersize=4)
    axes.set_xlabel(f"{path.name}; cyan: the firmware's cloud base; rings: the reference")
    pictures.save(figure, folder / f"{path.name}.png")


def main(folder):
    if not files():
        sys.exit(f"no real files in {SAMPLES}: set CEILONET_SAMPLES")
    folder.mkdir(parents=True, exist_ok=True)
    paths = [path for path in files() if scoreboard.products(path) is not None]
    show(scoreboard.cloud, paths)
    show(scoreboard.mixing_height, paths)
    for path in paths:
        if scoreboard.products(path).sizes["height"]:
            draw(path, folder)
    print(f"The pictures are in {folder}")


if __name__ == "__main__":
    main(Path(sys.argv[1] if len(sys.argv) > 1 else "build/scoreboard"))
