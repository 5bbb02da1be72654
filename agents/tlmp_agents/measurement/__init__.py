"""Measuring a chosen bid on fresh days: its gain, its warnings, and what they add up to."""
