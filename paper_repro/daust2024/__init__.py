"""Daust (2024): a stochastic GAN for wind, temperature, humidity and rain.

The thesis pairs ERA5 with a WRF simulation that cannot be fetched automatically. By default two
synthetic regions stand in: `synthetic-mountains` for its southwest and `synthetic-plains` for its
northeast. Their results are of those formulas, and say nothing about British Columbia.
Table C2 repeats the claims of chapter 3 on a climate model's weather over Iberia.
Tables numbered C and E are not in the thesis.

A model is named training–noise–loss. The training is F (frequency separation) or S (stochastic
sampling). The noise is NC (one noise covariate), or is injected at a low, medium or full level.
"""

LEFT_OUT = "The locator map of Figure 3.1"

TRAINING_STEPS = {
    model: (
        "stochastic",
        "radar-sample",
        {
            "model": model,
            "critic_width": 16,
            "depth": 1,
            "fine_width": 4,
            "critic_updates": 1,
            "adversarial_weight": 1,
        },
    )
    for model in ("S-full-CRPS", "F-full-MAE")
}
"""What `--check` trains for a few steps: a recipe, its data and its settings."""
