"""The run folder: its format, weights and checkpoints, and loading a model from it."""
