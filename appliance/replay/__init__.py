"""The pipeline, fed from files."""
