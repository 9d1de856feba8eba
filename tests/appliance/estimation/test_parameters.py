import numpy as np
import pytest

from appliance.estimation import LowRankFilter, OperatingPoint, Parameters, StateSpace, by_jacobian
from appliance.estimation.model.parameters import MOST_KINDS, MOST_SECTIONS
from appliance.grid.feeder import Kind
from appliance.grid.loading import load_feeder
from appliance.grid.network import Network
from appliance.grid.powerflow import Cases, FixedPoint
from appliance.grid.probes import control_probes, current_probe, probe_matrix, voltage_probe
from appliance.site.binding import load_statistics
from appliance.site.loads import LoadModel
from tests.appliance.rig import CONTROLS, edited

SUBSTATION = (
    "New RegControl.sub transformer=sub winding=2 vreg=124 band=1 ptratio=60 ctprim=200 r=4 x=8 ptphase=2"
)
DELTA = [
    "Edit Transformer.shop conns=[wye delta]",
    "New RegControl.shop transformer=shop winding=2 vreg=125 band=1 ptratio=4 ctprim=400 r=3 x=2 ptphase=3",
]


def solved(network):
    return FixedPoint(network).solve(Cases.of_loads(network.feeder, network.feeder.nameplate))[:, 0]


def test_the_slopes_are_those_of_the_network_at_other_parameters(tmp_path):
    feeder = load_feeder(edited(tmp_path, CONTROLS))
    parameters = Parameters.of(feeder, 0.2, controls=True)
    space = StateSpace(feeder, feeder.nameplate, load_statistics(LoadModel()), np.empty(0), parameters)
    probes = [voltage_probe(feeder, "e.2")]
    probes += [
        current_probe(feeder, f"{name}.1") for name in ("Line.bc", "Transformer.reg1", "Transformer.shop")
    ]

    def read(state):
        network = Network(feeder, {}, space.to_errors(frozenset()) @ state[space.of_model])
        point = OperatingPoint(space, feeder.nameplate, network, FixedPoint(network))
        return by_jacobian(point, LowRankFilter.start(state, space.prior())).read(network, probes)

    state, change = np.random.default_rng(0).normal(size=(2, space.size)) * [[0.5], [0.01]]
    difference = (read(state + change).values - read(state - change).values) / 2
    assert read(state).rows @ change == pytest.approx(difference, rel=0.01)


def test_an_error_of_impedance_is_a_line_of_another_length_with_the_same_charging(tmp_path):
    feeder = load_feeder(edited(tmp_path, []))
    longer = load_feeder(edited(tmp_path, ["Edit Line.ab length=3 cmatrix=[6 | -2 6 | -1.333333 -2 6]"]))
    errors = np.zeros(2 * len(feeder.elements), complex)
    errors[[*feeder.elements].index("Line.ab")] = np.log(1.5)
    assert solved(Network(feeder, {}, errors)) == pytest.approx(solved(Network(longer, {})), rel=1e-6)


def test_each_line_has_the_stated_sigma_and_a_long_feeder_has_few_parameters(tmp_path):
    feeder = load_feeder(edited(tmp_path, []))
    lines = [element.kind is Kind.LINE for element in feeder.elements.values()]
    sigma = np.linalg.norm(Parameters.of(feeder, 0.2).impedance.toarray().real, axis=1)
    assert sigma[lines] == pytest.approx(0.2, rel=0.01)

    spans = [
        f"New Line.x{k} bus1={f'x{k - 1}' if k else 'e'} bus2=x{k} r1=0.01 x1={0.01 + k / 1e4}"
        for k in range(200)
    ]
    long = load_feeder(edited(tmp_path, [*spans, "New Load.x bus1=x199 kv=12.47 kw=100", "CalcVoltageBases"]))
    assert Parameters.of(long, 0.2).impedance.shape[1] <= 1 + 2 * MOST_KINDS + MOST_SECTIONS


@pytest.mark.parametrize("lines", [CONTROLS, [SUBSTATION], DELTA], ids=["one phase", "wye", "delta"])
def test_a_control_sees_what_opendss_has_brought_into_its_band(tmp_path, lines):
    network = Network(load_feeder(edited(tmp_path, lines)), {})
    regulators = [element for element in network.feeder.elements.values() if element.control]
    assert regulators
    for regulator in regulators:
        volts, amps = probe_matrix(network, control_probes(regulator)) @ solved(network)
        set_v, band_v, ohms, _ = regulator.control
        assert abs(abs(volts + ohms * amps) - set_v) < band_v / 2


@pytest.mark.parametrize(
    "setting, control",
    [("maxtapchange=0", False), ("\nSet ControlMode=Off", False), ("bus=e.1", True), ("ptphase=max", True)],
)
def test_a_control_that_is_locked_or_looks_elsewhere_tells_nothing_of_the_voltage(tmp_path, setting, control):
    regulator = load_feeder(edited(tmp_path, [f"{CONTROLS[0]} {setting}"])).elements["Transformer.reg1"]
    assert (bool(regulator.control), regulator.control and regulator.control.sensed) == (control, None)
