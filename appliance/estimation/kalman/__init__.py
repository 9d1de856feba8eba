"""The Kalman filters, and the cycle that runs one every few seconds."""
