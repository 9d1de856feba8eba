"""The state estimator and its service."""
