"""The site file: read, checked and explained."""
