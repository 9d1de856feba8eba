"""The broker: its address, its topics and payloads, and one connection that heals itself."""
