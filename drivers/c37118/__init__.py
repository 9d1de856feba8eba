"""IEEE C37.118.2 (2005 and 2011): frames to and from bytes, and both ends of the dialogue. No I/O."""
