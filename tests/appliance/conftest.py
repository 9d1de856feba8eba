import pytest

from sim_pmu.broker import Broker, find_mosquitto
from tests.appliance.secure_broker import make_certificates


@pytest.fixture
def mosquitto_program():
    return find_mosquitto() or pytest.skip("needs Mosquitto")


@pytest.fixture
def mosquitto(mosquitto_program):
    with Broker() as broker:
        yield broker


@pytest.fixture(scope="session")
def certs(tmp_path_factory):
    return make_certificates(tmp_path_factory.mktemp("certs"))
