"""What all connections share: host names, and the pause before another try."""
