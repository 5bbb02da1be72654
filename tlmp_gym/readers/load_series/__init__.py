"""A system operator's load file, read as one value for each interval."""
