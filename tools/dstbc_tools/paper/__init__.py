"""The paper's table and figures, and the studies that go beyond them."""
