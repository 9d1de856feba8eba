"""A small feeder, and the appliance's messages about it.

source ── mid ── end
           └──── spur (phase B) ── house (split-phase)
"""

import orjson

START = 1_780_000_200.0  # 2026-05-28 20:30:00
BUSES = ["source", "mid", "end", "spur", "house"]
NODES = [f"{bus}.{k}" for bus in BUSES[:3] for k in "123"] + ["spur.2", "house.1", "house.2"]
ANGLES = [0.0, -120.0, 120.0] * 3 + [-120.0, -121.0, 59.0]


def model(**changes):
    return {
        "type": "model",
        "version": 1,
        "site": "north-1",
        "nodes": NODES,
        "loads": ["house"],
        "base_v": [2400.0] * 10 + [120.0] * 2,
        "nominal_hz": 60.0,
        "publish_hz": 1.0,
        "vm_limits_pu": [0.95, 1.05],
        "buses": {
            "name": BUSES,
            "x": [0.0, 10.0, 20.0, 10.0, 16.0],
            "y": [5.0, 5.0, 5.0, 0.0, 0.0],
            "distance_km": [0.0, 1.0, 2.0, 1.5, 1.6],
        },
        "branches": {
            "name": ["Line.a", "Line.b", "Line.c", "Transformer.t"],
            "from_bus": [0, 1, 1, 3],
            "to_bus": [1, 2, 3, 4],
            "phases": [3, 3, 1, 1],
        },
        "pmus": [{"idcode": 7, "channels": ["VA", "VB"], "bus": 1}],
        "meters": [{"topic": "meters/house", "bus": 4}],
    } | changes


def state(second=0.0, vm=None, **changes):
    """`vm` has the voltages, by node, that are not 1."""
    return {
        "type": "state",
        "time": START + second,
        "vm_pu": [(vm or {}).get(node, 1.0) for node in NODES],
        "va_deg": ANGLES,
        "vm_sigma_pu": [0.002] * len(NODES),
        "p_kw": [3.0],
        "q_kvar": [1.0],
        "suspect": [],
        "fits": True,
        "pmu_age_s": 0.0,
        "dead": [],
        "frequency_hz": 60.012,
        "reference_deg": 0.0,
    } | changes


def event(second=0.0, text="Line.c opened", kind="switch", subject="Line.c"):
    return {"type": "event", "time": START + second, "kind": kind, "subject": subject, "text": text}


def short_circuit(second=0.0, buses=("end", "mid", "spur")):
    return event(second, "A short circuit", "short_circuit", "north-1") | {
        "duration_s": 0.15,
        "depth": 0.62,
        "phases": [1, 3],
        "origin": "feeder",
        "buses": list(buses),
        "current_a": 1834.4,
    }


def alarms(second=0.0, subject="end.1"):
    alarm = {"kind": "low_voltage", "subject": subject, "value": 0.93, "limit": 0.95, "probability": 0.97}
    return {"type": "alarms", "time": START + second, "count": 1, "alarms": [alarm]}


def flows(second=0.0):
    return {"type": "flows", "time": START + second, "loss_kw": 41.26, "loss_kvar": 80.0}


def status(health="ok", problem=""):
    pmu = {"idcode": 7, "health": health, "age_s": 12.0, "rate_hz": 30.0, "clock_offset_s": 0.0}
    link = {"url": "tcp://127.0.0.1:4712", "idcode": 7, "connected": not problem, "problem": problem}
    return OFFLINE | {
        "online": True,
        "time": START,
        "uptime_s": 5.0,
        "software": "0.1.0",
        "method": "enkf",
        "method_reason": "the default",
        "pmus": [pmu | {"missing_channels": [], "counts": {}}],
        "meters": {"meters": 1, "unheard": 0, "silent": 0, "quiet_topics": [], "counts": {}, "problems": []},
        "suspect": [],
        "cycle_ms": 12.5,
        "counters": {},
        "latency_ms": {"p50": 0.42, "p99": 1.9, "max": 3.0},
        "links": [link | {"counts": {}}],
        "broker": {},
        "spool": {"states": 0, "bytes": 0},
        "recorder": None,
        "service": {},
    }


OFFLINE = {"type": "status", "version": 1, "site": "north-1", "online": False}


def write_replay(path, *messages):
    path.write_bytes(b"".join(orjson.dumps(message) + b"\n" for message in messages))
    return path
