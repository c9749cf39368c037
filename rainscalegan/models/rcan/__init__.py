"""RCAN (Zhang et al. 2018), which Jin et al. (2023) tried on seasonal forecasts."""
