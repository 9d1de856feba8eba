"""What was learned of the feeder, given back: a listing, OpenDSS edits, and a score on data left out."""
