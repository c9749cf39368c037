"""What the models of seasonal forecasts share: pairs, batches, a regression and the method."""
