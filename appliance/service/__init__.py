"""What feeds the pipeline and carries its results away: `run` from sockets, `replay` from files."""
