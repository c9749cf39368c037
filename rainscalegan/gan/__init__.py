"""What the models share: layers, losses, training steps, the Recipe base and its registry."""
