from importlib.resources import files

import opendssdirect
import pytest


def solved(name):
    dss = opendssdirect.NewContext()
    dss.Basic.AllowChangeDir(False)
    dss.Text.Command(f'redirect "{files("hil_configs") / "feeders" / name}"')
    dss.Solution.Convergence(1e-9)
    dss.Solution.Solve()
    return dss


def test_the_33_bus_feeder_gives_its_published_figures():
    dss = solved("bus33.dss")
    assert min(dss.Circuit.AllBusMagPu()) == pytest.approx(0.9131, abs=5e-5)
    assert dss.Circuit.Losses()[0] / 1000 == pytest.approx(202.68, abs=0.005)
    assert (dss.Circuit.NumNodes(), dss.Loads.Count()) == (99, 96)


@pytest.mark.parametrize(
    "name", ["bus33.dss", "bus33-switched.dss", "bus33-works.dss", "bus33-controlled.dss"]
)
def test_every_bus_has_a_place_of_its_own(name):
    dss = solved(name)
    places = set()
    for bus in dss.Circuit.AllBusNames():
        dss.Circuit.SetActiveBus(bus)
        assert dss.Bus.Coorddefined()
        places.add((dss.Bus.X(), dss.Bus.Y()))
    assert len(places) == dss.Circuit.NumBuses()
