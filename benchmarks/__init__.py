"""Speed and endurance, measured. Nothing here ships, and no test depends on a timing."""
