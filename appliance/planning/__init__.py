"""Where PMUs should go, what they would give, and load models fitted to a site's own traces."""
