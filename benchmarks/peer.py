"""A case's network in power-grid-model, the fastest open estimator that we know of.

It has three-phase nodes only. So each bus becomes one, each branch a line with that branch's impedance
on one voltage level, and each load keeps its phases. Low-voltage buses are merged into their
transformers, which only makes its work lighter: on the 8,500-node feeder it keeps about 7,500 nodes.
"""

from collections.abc import Callable

import numpy as np
from power_grid_model import CalculationMethod, PowerGridModel, initialize_array
from scipy.sparse import csr_array
from scipy.sparse.csgraph import breadth_first_order

from benchmarks.cases import BIAS, LOADING, Case

RATED_V, LOW_V = 10_000.0, 1000.0


class Peer:
    def __init__(self, case: Case) -> None:
        self._feeder, self._next_id, self._data = case.feeder, 0, {}
        self._add_network()
        self._add_loads()
        self.nodes = 3 * len(self._data["node"])
        self._model = PowerGridModel(self._data)
        self._add_sensors(case.lines, self._model.calculate_power_flow(symmetric=False))
        self._measured = PowerGridModel(self._data)

    def estimate(self) -> object:
        method = CalculationMethod.iterative_linear
        return self._measured.calculate_state_estimation(
            symmetric=False, calculation_method=method, output_component_types=["node"]
        )

    def batch(self, factors: np.ndarray, tolerance: float) -> Callable[[], object]:
        """Power flows with the loads multiplied by each column, by its fastest method that iterates."""
        loads = self._data["asym_load"]
        update = initialize_array("update", "asym_load", (factors.shape[1], len(loads)))
        update["id"] = loads["id"]
        for part in ("p_specified", "q_specified"):
            update[part] = loads[part] * factors.T[:, :, None]
        return lambda: self._model.calculate_power_flow(
            symmetric=False,
            update_data={"asym_load": update},
            calculation_method=CalculationMethod.iterative_current,
            error_tolerance=tolerance,
            output_component_types={"node": ["u_pu", "u_angle"]},
            threading=-1,
        )

    def _add(self, kind: str, count: int, **fields: object) -> np.ndarray:
        self._data[kind] = array = initialize_array("input", kind, count)
        array["id"] = self._next_id + np.arange(count)
        self._next_id += count
        for name, values in fields.items():
            array[name] = values
        return array["id"]

    def _add_network(self) -> None:
        feeder = self._feeder
        branches = {
            tuple(sorted(feeder.buses[bus] for bus in feeder.buses_of(e)[:2])): e
            for e in feeder.branches
            if e.position
        }
        graph = csr_array(
            (np.ones(len(branches)), np.array([*branches], np.int32).T), shape=2 * (len(feeder.buses),)
        )
        order, parents = breadth_first_order(
            graph, feeder.buses[feeder.bus_of(feeder.reference)], directed=False
        )
        base_v = {feeder.buses[feeder.bus_of(node)]: volts for node, volts in enumerate(feeder.base_v)}
        self._node, lines = {order[0]: 0}, []
        for bus in order[1:]:
            self._node[bus] = self._node[parents[bus]]
            if base_v[bus] > LOW_V:
                self._node[bus], branch = len(lines) + 1, branches[tuple(sorted((bus, parents[bus])))]
                ohms = RATED_V**2 / 3 / feeder.base_v[branch.terminals[0, 0]] ** 2 / branch.admittance[0, 0]
                lines.append((branch.name, self._node[parents[bus]], self._node[bus], ohms))
        self._add("node", len(lines) + 1, u_rated=RATED_V)
        names, first, second, ohms = map(np.array, zip(*lines, strict=True))
        r, x = (
            np.maximum(ohms.real, 1e-4) / 2,
            np.maximum(ohms.imag, 1e-4) / 2,
        )  # it has no regulators to lift the far end
        closed = {"from_status": 1, "to_status": 1, "c1": 0, "tan1": 0, "c0": 0, "tan0": 0}
        ids = self._add(
            "line", len(lines), from_node=first, to_node=second, r1=r, x1=x, r0=2 * r, x0=2 * x, **closed
        )
        self._lines = {name: place for place, name in enumerate(names)}, ids
        self._add("source", 1, node=0, status=1, u_ref=1.05)

    def _add_loads(self) -> None:
        feeder, legs = self._feeder, self._feeder.legs
        phases = [int(feeder.nodes[node].rpartition(".")[2]) - 1 for node in legs.ends[:, 0]]
        buses = np.zeros(len(feeder.loads), int)
        buses[legs.load] = [self._node[feeder.buses[feeder.bus_of(node)]] for node in legs.ends[:, 0]]
        watts = np.zeros((len(buses), 3), complex)
        turned = (
            phases + legs.load * (legs.rated_v < LOW_V)
        ) % 3  # a secondary's node numbers are not phases
        np.add.at(watts, (legs.load, turned), 1e3 * LOADING * feeder.over_legs(feeder.nameplate))
        self._add(
            "asym_load",
            len(buses),
            node=buses,
            status=1,
            type=0,
            p_specified=watts.real,
            q_specified=watts.imag,
        )

    def _add_sensors(self, measured: list[str], truth: dict) -> None:
        """A PMU's voltages and its line's powers, and a forecast for each load."""
        places = [self._lines[0][name] for name in measured]
        lines, nodes = truth["line"][places], truth["node"][self._data["line"]["from_node"][places]]
        voltages = {"u_measured": nodes["u"], "u_angle_measured": nodes["u_angle"], "u_sigma": BIAS * RATED_V}
        self._add("asym_voltage_sensor", len(places), measured_object=nodes["id"], **voltages)
        loads = truth["asym_load"]
        wrong = np.random.default_rng(0).normal(1, 0.25, (len(loads), 1))
        p, q = (np.vstack([lines[f"{part}_from"], wrong * loads[part]]) for part in "pq")
        relative = np.repeat([BIAS, 0.25], [len(lines), len(loads)])
        self._add(
            "asym_power_sensor",
            len(p),
            measured_object=np.concatenate([lines["id"], loads["id"]]),
            measured_terminal_type=np.repeat([0, 4], [len(lines), len(loads)]),
            p_measured=p,
            q_measured=q,
            power_sigma=relative * abs(p + 1j * q).max(axis=1) + 10,
        )
