"""Units, bids, demand, forecasts and the files they come from."""
