"""Meter payloads to readings: formats, clocks, counters and sums."""
