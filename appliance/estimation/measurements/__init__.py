"""Phasors, meter readings and SCADA points, each as `z = H x + v`."""
