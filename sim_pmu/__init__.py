"""The lab: a simulated feeder, emulated instruments, HIL runs and the papers' studies."""
