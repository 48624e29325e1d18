"""Blocks at work: between files and sockets, and as the processes of a whole network."""
