"""Jin, Jiang, Chen, Li, Bakar and Shao (2023): VDSD, for seasonal forecasts.

The paper downscales ACCESS-S1 to BARRA over Australia. By default a synthetic hindcast stands in,
whose skill and bias are put in by construction. Its years and coordinates are only labels. A second
gallery has a real hindcast, which has no skill from day to day. "CRPS network" is our extension,
and the tables numbered C and E are ours.
"""

TRAINING_STEPS = {
    name: (
        name,
        "synthetic-hindcast",
        {"depth": 1} | ({"adversarial_weight": 1} if name == "esrgan" else {}),
    )
    for name in ("vdsr", "vdsd", "rcan", "esrgan")
}
"""What `--check` trains for a few steps: a recipe, its data and its settings."""
