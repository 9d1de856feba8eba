"""Bad data, switching and disturbances: one likelihood-ratio test over one table of hypotheses."""
