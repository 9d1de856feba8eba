"""What is really happening: homes, weather, the source, and the feeder as OpenDSS solves it."""
