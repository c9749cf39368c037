"""RainScaleGAN (Iotti et al. 2025)."""
