"""What the smooth part of a model takes from the data before it is sampled."""
