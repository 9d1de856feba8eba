"""PMUs on real sockets and ptys. Each sends the frames that it is handed, when it is handed them."""
