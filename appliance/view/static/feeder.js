// The model, with the look-ups that the page needs, and what follows from a state of it.

export class Feeder {
  #buses = new Map();

  constructor(model) {
    Object.assign(this, model);
    this.nodesOf = model.buses.name.map(() => []);
    model.node_bus.forEach((bus, node) => this.nodesOf[bus].push(node));
    for (const nodes of this.nodesOf) nodes.sort((a, b) => (model.nodes[a] < model.nodes[b] ? -1 : 1));
    this.meterBuses = [...new Set(model.meters.map((meter) => meter.bus))];
    this.source = model.buses.parent.findIndex(
      (parent, bus) => parent < 0 && model.buses.distance_km[bus] === 0,
    );
    this.lengthKm = model.buses.distance_km.reduce((a, b) => Math.max(a, b));

    const name = (text, bus) => this.#buses.set(text.toLowerCase(), bus);
    for (const meter of model.meters) name(meter.topic, meter.bus);
    model.branches.name.forEach((branch, k) => name(branch, model.branches.to_bus[k]));
    model.nodes.forEach((node, k) => name(node, model.node_bus[k]));
    model.buses.name.forEach(name);
    for (const pmu of model.pmus) {
      name(`pmu ${pmu.idcode}`, pmu.bus);
      for (const channel of pmu.channels) name(`${pmu.idcode}/${channel}`, pmu.bus);
    }
  }

  /** Where a bus, node, branch, meter, channel or "PMU 3" is; undefined if the model lacks it. */
  busOf(name) {
    return this.#buses.get(name.toLowerCase());
  }

  /** The state, with `shown`: the nodes that are live and no neutrals, and the extremes among them. */
  read(state) {
    const isDead = new Uint8Array(this.nodes.length);
    const vm = state.vm_pu;
    const sigma = state.vm_sigma_pu;
    for (const node of state.dead) isDead[node] = 1;
    const shown = [...vm.keys()].filter((node) => !isDead[node] && state.phase[node] >= 0);
    let [lowest] = shown;
    let [highest] = shown;
    let [vaguest] = shown;
    for (const node of shown) {
      if (vm[node] < vm[lowest]) lowest = node;
      if (vm[node] > vm[highest]) highest = node;
      if (sigma[node] > sigma[vaguest]) vaguest = node;
    }
    return { ...state, isDead, shown, lowest, highest, vaguest };
  }

  /** By bus: the voltage of one phase, or with null that of the phase furthest from normal. NaN if none is live. */
  busVoltages(state, phase) {
    const middle = (this.vm_limits_pu[0] + this.vm_limits_pu[1]) / 2;
    const voltages = new Float64Array(this.nodesOf.length).fill(NaN);
    for (const node of state.shown) {
      if (phase !== null && state.phase[node] !== phase) continue;
      const bus = this.node_bus[node];
      const vm = state.vm_pu[node];
      if (!(Math.abs(voltages[bus] - middle) > Math.abs(vm - middle))) voltages[bus] = vm;
    }
    return voltages;
  }

  /** The live node of the same phase one bus nearer the source, if there is one. */
  upstreamOf(state, node) {
    let found;
    for (const other of this.nodesOf[this.buses.parent[this.node_bus[node]]] ?? []) {
      if (state.phase[other] !== state.phase[node] || state.isDead[other]) continue;
      if (found === undefined || this.nodes[other].at(-1) === this.nodes[node].at(-1)) found = other; // its own leg
    }
    return found;
  }
}
