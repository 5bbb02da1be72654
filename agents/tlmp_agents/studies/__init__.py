"""The studies that users run: comparisons, surfaces and Monte Carlo studies."""
