"""Scenario files, and the tables of units and of series that they name."""
