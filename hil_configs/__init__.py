"""Lab scenarios, as data."""
