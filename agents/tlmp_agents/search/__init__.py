"""Finding a good bid: the days and rivals that it is scored on, and the bidders."""
