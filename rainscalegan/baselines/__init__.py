"""Methods without a network, which the networks have to beat. No TensorFlow."""
