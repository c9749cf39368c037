"""Glawion, Polz, Kunstmann, Fersch and Chwala (2025): spateGAN-ERA5.

The paper turns ERA5 into radar-like rain, in three countries. By default the radar sample stands
in, coarsened by 12 in space and 6 in time: 12 km and one hour become 1 km and ten minutes. Its
input agrees with its truth, which ERA5's does not, so the task here is easier than the
paper's. Figure A1 and the tables numbered C and E are ours.
"""

LEFT_OUT = "The US and Australia in all figures, the globe of Figure 1, most of the supplement"

TRAINING_STEPS = {
    f"spategan with {loss}": (
        "spategan",
        "radar-sample-10min",
        {"content_loss": loss, "fine_width": 4, "adversarial_weight": 1},
    )
    for loss in ("l1", "crps")
}
"""What `--check` trains for a few steps: a recipe, its data and its settings."""
