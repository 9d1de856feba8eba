"""A short look at one PMU: what it says of itself, and what it really sends."""
