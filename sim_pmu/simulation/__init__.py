"""A scenario to frames, messages and the truth over time. No sockets, and no clock."""
