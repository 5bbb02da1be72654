"""The compiled engine for large windows: a revised dual simplex over the whole scenario tree."""
