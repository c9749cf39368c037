"""The code behind `evaluate` and `rainscalegan.scores`. It does not import TensorFlow."""
