"""The compiled engine: a dense dual simplex, with the L-shaped method for many scenarios."""
