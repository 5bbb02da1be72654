"""Long runs: cut into pieces, stored as they finish, and run here or on a cluster."""
