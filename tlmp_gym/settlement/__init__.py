"""Pricing rules, lost opportunity cost, and the payoff of a bid."""
