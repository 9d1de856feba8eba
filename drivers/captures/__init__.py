"""Files of what arrived: packet captures, raw streams and message logs, read and written."""
