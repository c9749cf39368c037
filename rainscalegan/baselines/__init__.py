"""Methods without a network, for comparison. They do not import TensorFlow."""
