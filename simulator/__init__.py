"""A simulated reference network with known truth."""
