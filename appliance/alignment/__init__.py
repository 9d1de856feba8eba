"""Frames of many PMUs and rates, onto one grid of ticks. No I/O, and no clock but the arrival times."""
