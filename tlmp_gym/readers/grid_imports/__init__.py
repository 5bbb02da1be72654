"""MATPOWER cases, PyPSA networks and pglib-uc cases, turned into scenarios."""
