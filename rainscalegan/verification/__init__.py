"""Scores of fine rain against the truth. No TensorFlow."""
