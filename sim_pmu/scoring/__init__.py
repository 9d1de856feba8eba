"""What the appliance said, against the truth and the scenario's limits."""
