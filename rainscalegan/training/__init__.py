"""Recipes, the training step, and the run folder that training writes."""
