"""Trains a small GAN well and in five wrong ways, and draws the pictures of docs/failures.md.

python docs/failures.py [CASE ...] [--seed N] [--out FOLDER]
"""

import argparse
import dataclasses
import functools
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.colors import PowerNorm
from matplotlib.figure import Figure

import rainscalegan as rsg

rsg.start_tensorflow()
import keras  # noqa: E402
from keras import layers, ops  # noqa: E402

FACTOR, SIDE, MEMBERS = 4, 32, 8
EPOCHS, STEPS, BATCH = 10, 50, 16


def crps_of_two(real: Any, fake: Any, repaid: float = 1.0) -> Any:
    one, other = ops.split(fake, 2)
    errors = ops.abs(one - real) + ops.abs(other - real)
    return 50 * ops.mean(errors - repaid * ops.abs(one - other))


def squared_error(real: Any, fake: Any) -> Any:
    return 100 * ops.mean(ops.square(real - fake))


def absolute_error(real: Any, fake: Any) -> Any:
    return 50 * ops.mean(ops.abs(real - fake))


@dataclasses.dataclass(frozen=True)
class Case:
    cause: str
    gan: dict[str, Any]
    rate: float = 2e-3
    is_transposed: bool = False
    has_fine_noise: bool = True


SOUND = {"critic_updates": 2, "content_loss": crps_of_two, "members": 2, "judged_members": 1}
CASES = {
    "Healthy": Case("a critic, and the CRPS of two members", SOUND),
    "Blurred": Case(
        "the squared error alone", {"critic_updates": 0, "content_loss": squared_error}
    ),
    "Striped": Case(
        "transposed convolutions of size 3 and stride 2, and one update of the critic",
        {"critic_updates": 1},
        is_transposed=True,
        has_fine_noise=False,
    ),
    "Collapsed": Case(
        "a critic and the absolute error, and with noise only on the coarse grid",
        {"critic_updates": 3, "content_loss": absolute_error},
        has_fine_noise=False,
    ),
    "Too narrow": Case(
        "a critic, and the plain CRPS of two members in place of the fair one",
        SOUND | {"content_loss": functools.partial(crps_of_two, repaid=0.5)},
    ),
    "Diverged": Case(
        "a critic alone, no penalty, and five times the learning rate",
        {"critic_updates": 2, "penalty_weight": 0},
        rate=1e-2,
    ),
}


def build_generator(case: Case) -> keras.Model:
    """Adds detail to the interpolated coarse field. It draws its own noise."""

    def with_noise(features: Any) -> Any:
        noise = layers.GaussianNoise(1.0)(0 * features[..., :2], training=True)
        return ops.concatenate([features, noise], axis=-1)

    def convolved(features: Any) -> Any:
        return layers.Conv2D(16, 3, padding="same", activation="leaky_relu")(features)

    coarse = keras.Input((SIDE // FACTOR, SIDE // FACTOR, 1))
    features = convolved(convolved(with_noise(ops.concatenate([coarse, coarse], axis=-1))))
    for _ in range(2):
        features = with_noise(features) if case.has_fine_noise else features
        if case.is_transposed:
            features = layers.Conv2DTranspose(16, 3, 2, "same", activation="leaky_relu")(features)
        else:
            features = convolved(layers.UpSampling2D()(features))
    detail = layers.Conv2D(1, 3, padding="same")(features)
    return keras.Model(
        coarse, layers.UpSampling2D(FACTOR, interpolation="bilinear")(coarse) + detail
    )


def patches(split: str) -> tuple[np.ndarray, np.ndarray]:
    """The coarse and the fine rain of the radar sample's wet quarter tiles."""
    tiles = rsg.load_dataset("radar-sample").samples(split).values
    fine = tiles.reshape(-1, 2, SIDE, 2, SIDE).swapaxes(2, 3).reshape(-1, SIDE, SIDE, 1)
    fine = fine[fine.mean(axis=(1, 2, 3)) > 0.3]
    cells = SIDE // FACTOR
    return fine.reshape(-1, cells, FACTOR, cells, FACTOR, 1).mean(axis=(2, 4)), fine


def trained(case: Case, seed: int) -> tuple[keras.Model, pd.DataFrame]:
    keras.utils.set_random_seed(seed)
    coarse, fine = patches("training")
    chosen = np.random.default_rng(seed).integers(len(fine), size=STEPS * BATCH)
    gan = rsg.WassersteinGan(build_generator(case), rsg.Critic(width=32), **case.gan)
    rate = keras.optimizers.schedules.CosineDecay(case.rate, EPOCHS * STEPS, alpha=0.05)
    gan.compile(keras.optimizers.Adam(rate, 0.5, 0.9), keras.optimizers.Adam(case.rate, 0.5, 0.9))
    logs = gan.fit(np.sqrt(coarse[chosen]), np.sqrt(fine[chosen]), BATCH, EPOCHS, verbose=0).history
    return gan.generator, pd.DataFrame(logs, range(STEPS, STEPS * EPOCHS + 1, STEPS))


def draw(members: np.ndarray, truth: np.ndarray, logs: pd.DataFrame, case: Case) -> Figure:
    figure = Figure(figsize=(8.4, 4.9), layout="constrained")
    above, below = figure.subfigures(2, squeeze=False)[:, 0]
    patch = np.abs(np.diff(np.sqrt(truth))).mean(axis=(1, 2)).argsort()[-10]
    fields = {"Truth": truth[patch]} | {f"Member {n + 1}": members[n, patch] for n in range(3)}
    for panel, (title, field) in zip(maps := above.subplots(1, 4), fields.items(), strict=True):
        scale = PowerNorm(0.5, 0, truth[patch].max())
        image = panel.imshow(field, cmap="YlGnBu", norm=scale, origin="lower")
        panel.set(title=title, xticks=[], yticks=[])
    above.colorbar(image, ax=maps, label="mm/h", extend="max", ticks=(0, 1, 4, 9, 16))

    curve, spectrum, ranks = below.subplots(1, 3)
    if case.gan["critic_updates"]:
        gap = case.gan.get("penalty_weight", 10) * logs.penalty - logs.critic_loss
        curve.plot(gap, ".-")
        curve.set(title="The critic's gap", xlabel="Steps")
    else:
        curve.plot(logs.generator_loss, ".-")
        curve.set(title="The generator's loss", xlabel="Steps", ylim=(0, None))
    ratio = rsg.scores.radial_spectrum(members) / rsg.scores.radial_spectrum(truth)
    spectrum.plot(np.arange(1, len(ratio) + 1), 10 * np.log10(ratio), ".-")
    spectrum.axhline(0, color="black", linewidth=0.8)
    spectrum.set(title="Power over the truth's (dB)", xlabel="Waves in 32 km", xticks=(1, 4, 8, 16))
    spectrum.set_ylim(min(-6, spectrum.get_ylim()[0]), max(6, spectrum.get_ylim()[1]))
    ranks.bar(range(MEMBERS + 1), rsg.scores.rank_histogram(members, truth))
    ranks.axhline(1 / (MEMBERS + 1), color="black", linewidth=0.8)
    ranks.set(title="Share of cells", xlabel="Rank of the truth", ylim=(0, 0.6))
    return figure


def main(cases: list[str], seed: int, out: Path) -> None:
    coarse, truth = patches("validation")
    rows, truth = {}, truth[..., 0]
    for name, case in ((name, CASES[name]) for name in cases or CASES):
        generator, logs = trained(case, seed)
        roots = np.stack([generator(np.sqrt(coarse)).numpy()[..., 0] for _ in range(MEMBERS)])
        members = np.square(roots.clip(min=0))
        scores = rsg.scores.crps, rsg.scores.lsd, rsg.scores.spread_skill
        rows[name] = {score.__name__: score(members, truth) for score in scores}
        stamp = (
            "Data: radar sample (Deutscher Wetterdienst), validation day, 32×32 km. Model: "
            f"{generator.count_params():,} weights, seed {seed}, trained with {case.cause}."
        )
        path = out / f"{name.lower().replace(' ', '-')}.png"
        rsg.plots.save(draw(members, truth, logs, case), path, stamp)
    print(pd.DataFrame(rows).T.round(3).to_string())


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("cases", nargs="*", help=f"any of {list(CASES)}; by default all")
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--out", type=Path, default=Path(__file__).with_suffix(""))
    main(**vars(parser.parse_args()))
