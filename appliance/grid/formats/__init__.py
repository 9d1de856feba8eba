"""Feeder files of every kind, each opened as one OpenDSS circuit."""
