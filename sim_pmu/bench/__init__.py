"""Puts a simulation before the real appliance: live over sockets, or offline through `replay`."""
