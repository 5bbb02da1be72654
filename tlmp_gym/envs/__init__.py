"""The bidding game, and the Gymnasium and PettingZoo environments that play it."""
