"""The window LP, its engines, its prices and the rolling loop."""
