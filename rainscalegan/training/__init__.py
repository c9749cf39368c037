"""Training any recipe: the loop, devices and resuming."""
