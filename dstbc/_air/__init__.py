"""The simulated air between nodes: fading, noise and the faults of real radios."""
