"""What the networks share: layers, losses, the Learner, precision and memory."""
