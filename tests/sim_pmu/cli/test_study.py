import csv

import pytest
import typer
from typer.testing import CliRunner

from drivers.errors import InputError
from sim_pmu.cli.study import register
from sim_pmu.studies import study
from sim_pmu.studies.feeders import BUNDLED

FEEDER = str(BUNDLED / "mv20.dss")


def run(*arguments):
    register(app := typer.Typer())
    return CliRunner().invoke(app, list(map(str, arguments)), catch_exceptions=False).stdout


def errors(folder):
    with (folder / "study-fopc.csv").open(encoding="utf-8-sig") as stream:
        return [float(row["value"]) for row in csv.DictReader(stream) if row["unit"] != "ms"]


def test_a_dask_cluster_finds_what_the_local_pool_does(tmp_path, monkeypatch):
    distributed = pytest.importorskip("distributed")
    monkeypatch.setattr(study, "QUICK", study.Size(1, 0))
    text = run("fopc", "--quick", "--feeder", FEEDER, "--out", tmp_path / "pool")
    assert "| (5, 5) tracks the optimum better than (0, 5) (mv20)" in text
    assert text.startswith((tmp_path / "pool" / "study-fopc.md").read_text(encoding="utf-8"))
    assert (tmp_path / "pool" / "study-fopc.png").read_bytes().startswith(b"\x89PNG")

    settings = {"host": "127.0.0.1", "protocol": "tcp://", "dashboard_address": "127.0.0.1:0"}
    with distributed.LocalCluster(n_workers=1, threads_per_worker=1, **settings) as cluster:
        run("fopc", "--quick", "--feeder", FEEDER, "--out", tmp_path, "--cluster", cluster.scheduler_address)
    assert errors(tmp_path) == pytest.approx(errors(tmp_path / "pool"), rel=1e-3)


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [(["robust_enkf"], "did you mean 'robust-enkf'"), (["pase", "--feeder", FEEDER], "33-bus feeder alone")],
)
def test_bad_arguments_are_refused_before_anything_is_written(tmp_path, arguments, cause):
    with pytest.raises(InputError, match=cause):
        run(*arguments, "--out", tmp_path / "out")
    assert not (tmp_path / "out").exists()
