"""Sections that have gone dead behind any line or transformer, on one phase or on all."""
