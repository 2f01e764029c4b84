"""The `train` command, which fine-tunes the mixing height's network on reference heights."""

from importlib.util import find_spec
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from ceilonet.cli import common, inputs
from ceilonet.cli.files.reference import HeatFluxOption
from ceilonet.cli.results import selection
from ceilonet.model.errors import CeilonetError, ConfigError
from ceilonet.model.units import DAY

if TYPE_CHECKING:
    from ceilonet.model.products import Evidence, Source
    from ceilonet.training.tuning import Outcome
    from ceilonet.validation.reference import Reference

_COLUMNS = ("days", "model", "references", "coverage", "within_150_m", "bias_m", "rmse_m")
#: Methods that do not measure the mixing height: the top of a Doppler lidar's aerosol is the
#: residual layer's top at night, and a weather model's height has the model's errors.
_ONLY_IF_NAMED = ("aerosol_top", "model")


def _of_mixing_height(references: list["Reference"], methods: list[str]) -> list["Reference"]:
    """Return the references to train on: those that are named, or else all that are measured."""
    usable = [reference for reference in references if reference.quantity in (None, "mlh")]
    names = [reference.name for reference in usable]
    if unknown := [method for method in methods if method not in names]:
        raise ConfigError(f"--method: there is no '{unknown[0]}'; there are: {', '.join(names)}")
    if methods:
        return [r for r in usable if r.name in methods or r.method in methods]
    if not (chosen := [r for r in usable if r.method not in _ONLY_IF_NAMED]):
        advice = f"; to train on '{names[0]}', give --method '{names[0]}'" if names else ""
        raise CeilonetError(f"the references hold no mixing layer height to train on{advice}")
    return chosen


def _report(outcome: "Outcome", used: list["Reference"], output: Path, as_json: bool) -> None:
    held_out, names = outcome.held_out.astype(str).tolist(), [r.name for r in used]
    if as_json:
        facts = {"references": names, "held_out": held_out, "better": outcome.better}
        common.print_json(facts | {"scores": outcome.scores})
    else:
        common.echo(f"References: {', '.join(names)}. Held out: {', '.join(held_out)}.")
        common.print_columns(_COLUMNS, outcome.scores)
        verdict = "better: set mlh_model to use it" if outcome.better else "no better than before"
        common.echo(f"Wrote {output}. On the held-out days the model is {verdict}.")


def train(
    output: Annotated[Path, typer.Option("--output", "-o", help="The model file to write.")],
    paths: Annotated[
        list[Path] | None,
        typer.Argument(metavar="[FILE]...", help="Ceilometer files. The default is the database."),
    ] = None,
    reference: Annotated[
        list[Path] | None,
        typer.Option("--reference", "-r", help="Soundings, stares, a CSV of heights, or a folder."),
    ] = None,
    method: Annotated[
        list[str] | None,
        typer.Option(help="Use only this reference method, such as parcel or model."),
    ] = None,
    window: Annotated[
        int, typer.Option(min=0, max=DAY, help="Greatest time from a reference to its interval, s.")
    ] = 600,
    updates: Annotated[int, typer.Option(min=1, help="Number of updates of the weights.")] = 300,
    seed: Annotated[int, typer.Option(min=0, help="Seed of the held-out days and batches.")] = 0,
    heat_flux: HeatFluxOption = None,
    start: common.FromOption = None,
    stop: common.ToOption = None,
    config: common.ConfigOption = common.DEFAULT_CONFIG,
    station: common.StationOption = None,
    as_json: common.JsonOption = False,
) -> None:
    """Fine-tune the mixing height's network on reference heights, and score it on other days."""
    if not find_spec("torch"):
        raise ConfigError("train needs PyTorch: install ceilonet with the extra 'train'")
    first, end = common.parse_span(start, stop)
    if paths and not reference:
        raise ConfigError("give a reference: --reference FILE")
    if not paths and (first is None or end is None):
        raise ConfigError("give ceilometer files, or --from and --to for the database")
    if output.resolve() in [path.resolve() for path in (*(paths or ()), *(reference or ()))]:
        raise ConfigError(f"{output} is one of the input files")

    from ceilonet.calibration import standalone
    from ceilonet.outputs.atomic import atomic_write
    from ceilonet.retrieval import chain
    from ceilonet.retrieval.mixing_height import tracker
    from ceilonet.store import stations
    from ceilonet.store.products import results
    from ceilonet.validation import references
    from ceilonet.validation.reference import Site

    evidence: Evidence
    sources: list[Source]
    stored: list[Reference] = []
    if paths:
        # Without a configuration file, --station only selects the rows of a reference table.
        name, science, blocks = selection.read_profiles(
            paths, config, station if config.exists() else None
        )
        inputs.check_position(blocks, science)
        with common.progress("Processing", None):
            found = chain.retrieve(blocks, science, standalone.learn_context(blocks, science))
        evidence, sources = found.evidence, found.sources
    else:
        with selection.from_database(config, station, first, end) as chosen:
            name, connection = chosen.name, chosen.connection
            key = stations.find(connection, name)
            evidence, sources = results.load_evidence(connection, key, chosen.bounds)
            stored = [] if reference else selection.stored_references(chosen)
        science = common.load_config(config).science[name]
    if not len(evidence := tracker.with_signal(evidence)):
        advice = "" if paths else "; results of releases before 0.3 need 'reprocess' first"
        raise CeilonetError(f"there are no backscatter profiles to train on{advice}")

    setup = sources[evidence.source[-1]].setup
    site = Site(name or station or "", setup.latitude, setup.longitude, setup.altitude)
    gathered = references.gather(reference or [], site, common.warn, None, heat_flux)
    given = [*selection.accepted(gathered, common.warn), *stored]
    used = [r.between(first, end) for r in _of_mixing_height(given, method or [])]

    from ceilonet.training import tuning

    configuration = science.at(evidence.time[-1])
    initial = configuration.weights(configuration.settings(setup.model))
    # The output is opened first, so that a wrong path is reported before the training.
    with atomic_write(output) as temporary, common.progress("Training", updates) as advance:
        data = tuning.label(evidence, sources, used, window)
        outcome = tuning.fine_tune(data, initial, updates, seed, advance)
        temporary.write_bytes(outcome.weights.content)
    _report(outcome, used, output, as_json)
