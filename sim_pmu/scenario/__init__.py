"""Scenario files: what they may say, and the site file that each one implies."""
