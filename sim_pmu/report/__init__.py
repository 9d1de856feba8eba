"""A run's result for a terminal, a browser and a CI server."""
