"""Tables of loads' power over time: traces, forecasts and meter history. Start at `series.py`."""
