"""The feeder: its model, its power flow, and what an instrument on it would read. No notion of time."""
