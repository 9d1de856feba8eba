import pytest
from threadpoolctl import threadpool_limits

from sim_pmu.studies.homes import Homes
from sim_pmu.world.households import household_traces


@pytest.fixture(scope="session")
def homes():
    return Homes(household_traces(60, 1800, 6.0, seed=0), 6.0)


@pytest.fixture(scope="module", autouse=True)
def one_blas_thread():
    """As in a study's jobs. On a busy machine more threads make small matrices many times slower."""
    with threadpool_limits(1):
        yield
