"""Iotti, Davini, von Hardenberg and Zappa (2025): RainScaleGAN.

Only the captions of Figures 1–5 were at hand. Figures 6–16 and Table 1 cover the analyses that
the paper reports, in an order and layout that are ours. Those numbered C and E are not in the
paper: the claims, the critic's curves, and the extension to the conserving model.
"""

LEFT_OUT = "The layout of all but Figures 1–5, which was not at hand"

TRAINING_STEPS = {
    "paper": ("paper", "radar-sample", {"critic_width": 16}),
    "conserving": (
        "conserving",
        "radar-sample",
        {"critic_width": 16, "depth": 1, "adversarial_weight": 1},
    ),
}
"""What `--check` trains for a few steps: a recipe, its data and its settings."""
