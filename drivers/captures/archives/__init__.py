"""Phasors that were stored without their frames: tables, and COMTRADE records."""
