"""Error-rate sweeps: `experiments` run trials, `counts` judge them, `sweep` shares them out."""
