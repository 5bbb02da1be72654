"""Readers of the files that users bring: load series, unit tables and pglib-uc cases."""
