"""Daust's stochastic GAN (2024), for any variables."""
