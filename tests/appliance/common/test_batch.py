import os

import pytest

from appliance.common import batch
from appliance.common.batch import batch_executor
from drivers.errors import InputError
from drivers.text.plain import read_text
from sim_pmu.processes import free_port


def test_the_local_pool_is_other_processes_and_passes_bad_input_back(tmp_path):
    (tmp_path / "long.txt").write_text("x" * 100)
    with batch_executor(workers=1) as executor:
        assert executor.submit(os.getpid).result() != os.getpid()
        with pytest.raises(InputError, match=r"long\.txt"):
            executor.submit(read_text, tmp_path / "long.txt", 10).result()


def test_a_dask_cluster_runs_every_job_even_equal_ones(monkeypatch):
    distributed = pytest.importorskip("distributed")
    settings = {"host": "127.0.0.1", "protocol": "tcp://", "dashboard_address": "127.0.0.1:0"}
    with (
        distributed.LocalCluster(n_workers=1, processes=False, **settings) as cluster,
        batch_executor(cluster=cluster.scheduler_address) as executor,
    ):
        assert len(set(executor.map(os.urandom, [16] * 3))) == 3
    monkeypatch.setattr(batch, "CONNECT_S", 0.2)
    with (
        pytest.raises(InputError, match="no Dask scheduler"),
        batch_executor(cluster=f"tcp://127.0.0.1:{free_port()}"),
    ):
        pass
