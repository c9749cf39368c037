"""RainScaleGAN in plain Keras: scale the rain, fit the GAN, and draw an ensemble.

    python examples/paper_gan.py EPOCHS

The networks are a quarter of the paper's width, for a CPU. It takes about an hour of training to
get convincing rain; `rainscalegan train --recipe paper` has settings that get there sooner.
"""

import sys

import keras
import numpy as np

import rainscalegan as rsg

epochs = int(sys.argv[1]) if len(sys.argv) > 1 else 1
keras.utils.set_random_seed(0)

# Tiles of 64×64 cells, and their means over blocks of 8×8.
radar = rsg.load_dataset("radar-sample")
fine = {split: radar.samples(split) for split in ("training", "validation")}
coarse = {split: rsg.coarsen(tiles, factor=8) for split, tiles in fine.items()}

# The square root of the rain, mapped to (−1, 1) by the training data's range.
fine_scaling = rsg.RootScaling.min_max(fine["training"].values, per_point=False)
coarse_scaling = rsg.RootScaling.min_max(coarse["training"].values, per_point=False)
x = {split: coarse_scaling.scale(tiles.values)[..., None] for split, tiles in coarse.items()}
y = {split: fine_scaling.scale(tiles.values)[..., None] for split, tiles in fine.items()}

generator = rsg.Generator(coarse_shape=(8, 8), factor=8, width=128)
gan = rsg.WassersteinGan(generator, rsg.Critic(width=128))
gan.compile()
gan.fit(
    x["training"],
    y["training"],
    batch_size=64,
    epochs=epochs,
    validation_data=(x["validation"], y["validation"]),
    callbacks=[keras.callbacks.ModelCheckpoint("gan.keras", save_best_only=True)],
)

# Each prediction draws new noise, and so is another member.
best = keras.saving.load_model("gan.keras")
members = np.stack([best.predict(x["validation"], verbose=0)[..., 0] for _ in range(4)])
crps = rsg.scores.crps(fine_scaling.unscale(members), fine["validation"].values)
print(f"Radar sample, width 128, {epochs} epoch(s): validation CRPS {crps:.3f} mm/h")
