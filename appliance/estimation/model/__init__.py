"""The state, the positions of taps and switches, and how both give the voltages."""
