"""`ceilonet train`, the training of the built-in model, and the use of a trained model."""

import json
import subprocess
import sys

import numpy as np
import pytest
import xarray as xr

import ceilonet as api
from ceilonet.config import model_files
from ceilonet.model.configuration.weights import Weights, built_in
from ceilonet.retrieval.mixing_height import network
from ceilonet.simulation import write_chm15k
from tests.support import ceilonet, per_interval, simulated
from tests.training import plume_site

#: Training starts processes and threads of its own, so it does not run in a forked interpreter.
OWN_PROCESS = {"stdin": subprocess.DEVNULL, "timeout": 600}


def blind_model(path):
    """Write a model that sees no layer top anywhere, and return its name in the provenance."""
    arrays = dict(built_in().arrays)
    arrays["head_bias"] = arrays["head_bias"] + [0, -1000]
    path.write_bytes((weights := Weights.of(path.name, arrays)).content)
    return weights.label


def test_configured_model_is_used_and_named_and_the_past_waits_for_reprocess(network):
    write_chm15k(simulated(hours=1), network.inbox() / "a.nc")
    network.once()
    sql = """SELECT mlh_model, count(*), count(height_m) FROM mlh JOIN provenance USING (provenance)
        GROUP BY 1 ORDER BY min(time)"""
    assert network.rows(sql) == [(built_in().label, 12, 12)]
    ordered = "SELECT bool_and(lower_m < height_m AND height_m < upper_m) FROM mlh"
    assert network.value(ordered)

    label = blind_model(network.folder / "site model")
    network.configure({"a": {"retrieval": {"mlh_model": "site model"}}})
    write_chm15k(simulated(start="2024-06-15T11:00:00", hours=1), network.inbox() / "b.nc")
    network.once()
    # The three intervals whose running average reaches the new file are computed again.
    assert network.rows(sql) == [(built_in().label, 9, 9), (label, 15, 0)]
    network.command("reprocess", "--from", "2024-06-15", "--to", "2024-06-16")
    assert network.rows(sql) == [(label, 24, 0)]


def test_python_takes_a_model_and_the_file_names_it(tmp_path):
    label = blind_model(tmp_path / "blind.npz")
    write_chm15k(simulated(hours=0.5), tmp_path / "a.nc")
    settings = {"mlh_model": tmp_path / "blind.npz"}
    products = api.process(api.read(tmp_path / "a.nc"), settings=settings)
    assert products.attrs["mlh_model"] == label
    assert products["mlh"].isnull().all()


class Trap:
    def __reduce__(self):
        return open, ("unpickled", "w")


def _write(path, **arrays):
    with path.open("wb") as file:
        np.savez(file, **arrays)


@pytest.mark.parametrize(
    ("write", "cause"),
    [
        (lambda path: None, "No such file"),
        (lambda path: path.mkdir(), "Is a directory"),
        (lambda path: path.write_text("time,height\n"), "not a model"),
        (lambda path: path.write_bytes(built_in().content[:-5000]), "not a model"),
        (lambda path: _write(path, head=np.array([Trap()])), "not a model"),
        (lambda path: _write(path, head=np.zeros(3)), "does not fit"),
        (
            lambda path: _write(path, **built_in().arrays | {"head_bias": np.full(2, np.nan)}),
            "not numbers",
        ),
    ],
    ids=["missing", "folder", "text", "cut", "pickle", "other shapes", "NaN"],
)
def test_unusable_model_is_refused_by_name(tmp_path, monkeypatch, write, cause):
    monkeypatch.chdir(tmp_path)
    write(path := tmp_path / "model.npz")
    with pytest.raises(api.ConfigError, match=f"model.npz: .*{cause}"):
        model_files.read(path)
    assert not (tmp_path / "unpickled").exists()


def test_config_check_names_a_missing_model_and_settings_without_effect(network):
    network.configure(retrieval={"aerosol_texture": 0.05, "night_ceiling": 700})
    warnings = network.command("config", "check").stderr
    assert "retrieval.aerosol_texture: this setting no longer has an effect" in warnings
    assert "night_ceiling" not in warnings
    network.configure(models={"CL31": {"mlh_model": "gone.npz"}})
    error = network.command("config", "check", status=2).stderr
    assert f"mlh_model: {network.folder / 'gone.npz'}: No such file" in error


def test_processing_does_not_import_pytorch(tmp_path):
    write_chm15k(simulated(hours=0.5), path := tmp_path / "a.nc")
    script = f"""
import sys; sys.modules["torch"] = None
import ceilonet.cli, ceilonet.daemon.service
assert ceilonet.process(ceilonet.read({str(path)!r}))["mlh"].count() == 6"""
    subprocess.run([sys.executable, "-c", script], check=True)


@pytest.mark.slow
def test_pytorch_and_numpy_compute_the_same_network():
    import torch

    from ceilonet.training import descent, examples, simulated

    batch = examples.batch([simulated.example(3)], 1, np.random.default_rng(0))
    batch.present[0, 40:50] = batch.channels[0, 40:50] = 0
    parameters = {name: torch.tensor(values) for name, values in built_in().arrays.items()}
    logits = descent.forward(parameters, *map(torch.tensor, (batch.channels, batch.present)))[0]
    top, visible = network.predict(batch.channels[0], batch.present[0], built_in())
    assert top.max() > 4 / top.shape[1]  # Equal outputs would be no surprise if they were uniform.
    np.testing.assert_allclose(top, logits[..., 0].softmax(dim=1), atol=1e-4)
    np.testing.assert_allclose(visible, logits[..., 1].sigmoid(), atol=1e-4)


@pytest.mark.slow
def test_training_from_random_weights_is_seeded(tmp_path):
    for name, seed in (("a", 1), ("b", 1), ("c", 2)):
        options = "--days", "4", "--updates", "3", "--seed", str(seed), "-o", tmp_path / name
        subprocess.run([sys.executable, "-m", "ceilonet.training", *options], check=True)
    first, again, other = (model_files.read(tmp_path / name).content for name in "abc")
    assert first == again != other


@pytest.mark.slow
def test_eight_days_of_references_teach_a_night_top_above_a_plume(tmp_path):
    files, table = plume_site.write(tmp_path / "known", range(8))
    model, config = tmp_path / "site.npz", tmp_path / "ceilonet.toml"
    options = "-r", table, "-o", model, "--updates", 200, "--json"
    done = ceilonet("train", *files, *options, **OWN_PROCESS)
    report = json.loads(done.stdout)
    assert (report["better"], len(report["held_out"])) == (True, 2)
    within = {(row["days"], row["model"]): row["within_150_m"] for row in report["scores"]}
    assert within["simulated", "after"] > within["simulated", "before"] - 0.05

    others, _ = plume_site.write(tmp_path / "other", (20, 21))
    truth = np.hstack([per_interval(plume_site.day(number).mlh, 5) for number in (20, 21)])
    shares = []
    for text in ("", '[retrieval]\nmlh_model = "site.npz"'):
        config.write_text(text)
        ceilonet("process", *others, "-o", tmp_path / "out.nc", "--config", config)
        shares.append(np.mean(np.abs(xr.load_dataset(tmp_path / "out.nc")["mlh"] - truth) <= 150))
    assert shares[0] < 0.8
    assert shares[1] >= 0.9


@pytest.mark.slow
def test_training_from_the_database_says_when_it_is_no_better(network, tmp_path):
    lines = ["time,height"]
    for day in (15, 16):
        sim = simulated(start=f"2024-06-{day}T12:00:00", hours=2)
        write_chm15k(sim, network.inbox() / f"{day}.nc")
        rows = zip(sim.time[9::10], per_interval(sim.mlh), strict=True)
        lines += [f"{time}Z,{height:.0f}" for time, height in rows]
    (table := tmp_path / "true.csv").write_text("\n".join(lines) + "\n")
    network.once()
    words = "train", "-r", table, "-o", tmp_path / "m.npz", "--updates", 2, "--from", "2024-06-15"
    error = network.command(*words, "--to", "2024-06-16", status=1, **OWN_PROCESS).stderr
    assert "on 1 day; training needs two days or more" in error
    assert not list(tmp_path.glob("*m.npz*"))
    output = network.command(*words, "--to", "2024-06-17", **OWN_PROCESS).stdout
    assert "the model is no better than before" in output
    assert model_files.read(tmp_path / "m.npz").content != built_in().content
