"""The `dstbc` command. Nothing here is a public Python interface."""
