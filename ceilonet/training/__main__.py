"""The command that trains the built-in model on simulation alone: `python -m ceilonet.training`."""

import os
import time
from pathlib import Path
from typing import Annotated

import numpy as np
import typer

from ceilonet import memory
from ceilonet.model.configuration.weights import BUILT_IN, Weights
from ceilonet.training import descent, examples, simulated

BATCH_SIZE = 8  # Number of excerpts in each update.
LEARNING_RATE = 0.03  # Greatest spectral norm of an update of a kernel.
REPORT_EVERY = 500  # Number of updates between two lines of progress.


def main(
    output: Annotated[Path, typer.Option("--output", "-o", help="The model file.")] = BUILT_IN,
    seed: Annotated[int, typer.Option(min=0, help="Seed of the weights and the batches.")] = 0,
    days: Annotated[int, typer.Option(min=1, help="Number of simulated days.")] = 3600,
    updates: Annotated[int, typer.Option(min=1, help="Number of updates.")] = 4500,
) -> None:
    """Simulate days, and train the network on them from random weights."""
    start, losses, rng = time.monotonic(), [], np.random.default_rng(seed)

    def report(update: int, loss: float) -> None:
        losses.append(loss)
        if (update + 1) % REPORT_EVERY == 0:
            minutes, mean = (time.monotonic() - start) / 60, np.mean(losses[-REPORT_EVERY:])
            print(f"{minutes:4.1f} min: update {update + 1}, loss {mean:.3f}", flush=True)

    pool = simulated.examples(range(days))
    arrays = descent.fit(
        descent.initial(rng),
        lambda: [examples.batch(pool, BATCH_SIZE, rng)],
        updates,
        LEARNING_RATE,
        normalise=True,
        report=report,
    )
    output.write_bytes(Weights.of(output.name, arrays).content)
    print(f"wrote {output} after {(time.monotonic() - start) / 60:.1f} min")


if __name__ == "__main__":
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    memory.tune()
    typer.run(main)
