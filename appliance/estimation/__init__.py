"""The mathematics: arrays in, arrays out. Nothing here knows of bytes, topics or clocks."""
