"""RainScaleGAN itself (Iotti et al. 2025): the generator, the critic and the training step."""
