"""ZeroMQ sockets that speak as GNU Radio's stock blocks do."""
