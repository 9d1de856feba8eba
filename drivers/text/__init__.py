"""Text, times and tables, as people and devices write them."""
