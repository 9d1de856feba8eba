# Each thing that happens, at each site that can tell it. test_cases.py plays them against OpenDSS.
sites:
  town:
    feeder: tests/appliance/town.dss
    pmus: {1: [a, Line.ab], 2: [b, Line.bc], 3: [d, Line.de], 4: [t, Line.tu]}
  bus33:
    feeder: hil_configs/feeders/bus33-switched.dss
    pmus: {1: ["1", Line.1_2], 2: ["6", Line.6_26], 3: ["14", Line.14_15], 4: ["29", Line.29_30]}
  mv20:
    feeder: hil_configs/feeders/mv20.dss
    pmus: {1: ["1", Line.1_2], 2: ["4", Line.4_5], 3: ["14", Line.14_15]}
  one PMU:
    feeder: hil_configs/feeders/mv20.dss
    pmus: {1: ["1", Line.1_2]}

cases:
  - name: a balanced sag
    at: [town, bus33, mv20, one PMU]
    source: [0.6, 0.6, 0.6]
    event: {kind: sag, phases: [1, 2, 3], origin: upstream}
  - name: a sag on one phase
    at: [bus33, mv20, one PMU]
    source: [1, 0.7, 1]
    event: {kind: sag, phases: [2], origin: upstream, depth: 0.32}
  - name: a sag on one phase, through a delta winding
    at: [town]
    source: [0.4, 1, 1]
    event: {kind: sag, origin: upstream}
  - name: a swell
    at: [bus33, one PMU]
    source: [1.2, 1, 1.2]
    event: {kind: swell, phases: [1, 3], origin: upstream, depth: 0.21}
  - name: a fault to earth
    at: [town]
    short_circuit: {bus: e, phases: [2], ohms: 2}
    event: {kind: short_circuit, phases: [2], origin: feeder}
  - name: a fault between phases
    at: [bus33]
    short_circuit: {bus: "23", phases: [1, 3], ohms: 1, earth: false}
    event: {kind: short_circuit, phases: [1, 3], origin: feeder}
  - name: a fault on all phases
    at: [mv20, one PMU]
    short_circuit: {bus: "3", phases: [1, 2, 3], ohms: 0.2}
    event: {kind: short_circuit, phases: [1, 2, 3], origin: feeder}
  - name: most of the load goes
    at: [town, bus33, mv20, one PMU]
    loads: 0.2
  - name: a cold load is picked up
    at: [town, bus33, mv20]
    loads: 1.5
  - name: a tap steps
    at: [town]
    move: [Transformer.reg3, 0.99375]
    event: {kind: tap, subject: Transformer.reg3}
  - name: a tap runs ten steps
    at: [bus33]
    move: [Transformer.regulator, 1.0875]
    event: {kind: tap, subject: Transformer.regulator}
  - name: a capacitor opens
    at: [town, bus33]
    move: [Capacitor.bank, false]
    event: {kind: capacitor, subject: Capacitor.bank}
  - name: a tie closes
    at: [town, bus33]
    move: [Line.tie, true]
    event: {kind: switch, subject: Line.tie}
  - name: a fuse of a voltage transformer blows
    at: [town, bus33, mv20, one PMU]
    spoil: [1, [2], 0]
    event: {kind: suspect, subject: 1/VC}
  - name: a ratio goes wrong
    at: [town, bus33, mv20]
    spoil: [2, [0], 1.02]
    event: {kind: suspect, subject: 2/VA}
  - name: a CT is reversed
    at: [town, bus33, mv20, one PMU]
    spoil: [1, [4], -1]
    event: {kind: suspect, subject: 1/IB}
