"""What the models of seasonal forecasts share (Jin et al. 2023)."""
