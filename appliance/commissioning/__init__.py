"""Before a site goes live: its faults, what its instruments see, and whether they are wired as it says."""
