"""The `tlmp-gym` command. It has no public Python interface."""
