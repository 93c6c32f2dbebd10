"""What the BIDS App does before and after the models."""
