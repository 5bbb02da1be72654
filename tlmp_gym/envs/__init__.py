"""Gymnasium and PettingZoo faces of the bidding game."""
