"""Readers of the files that users bring: scenarios, load series, unit tables and pglib-uc cases."""
