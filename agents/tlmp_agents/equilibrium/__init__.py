"""What happens when every player adapts."""
