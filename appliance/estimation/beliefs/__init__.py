"""Ways to hold a Gaussian belief about the state. Each is immutable, and exact on a linear problem."""
