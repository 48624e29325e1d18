"""The air interface: OFDM frames with one DSTBC on each subcarrier."""
