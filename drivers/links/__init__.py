"""TCP, UDP and serial links to a PMU, and a TCP server that acts as one."""
