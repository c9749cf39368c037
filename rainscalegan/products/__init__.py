"""What a study delivers: series of catchments, probabilities and return levels."""
