"""Whether the default model's critic earns its time: the same training with it and without.

python benchmarks/critic_worth.py time             # the cost of a step
python benchmarks/critic_worth.py scores FOLDER    # three seeds of each; a repeat resumes
"""

import sys
import tempfile
from pathlib import Path

import pandas as pd

import rainscalegan as rsg

EPOCHS = 4
SEEDS = 0, 1, 2
SETTINGS: dict[str, dict] = {
    "With the critic": {"precision": "float32"},
    "Without": {"precision": "float32", "critic_updates": 0},
}
SCORES = ["crps", "lsd", "spread_skill", "border_jump_ratio", "q999", "q999_truth"]


def step_seconds() -> pd.Series:
    with tempfile.TemporaryDirectory() as folder:
        seconds = {
            name: float(rsg.train("radar-sample", folder, settings=own, dry_run=True).step_seconds)
            for name, own in SETTINGS.items()
        }
    return pd.Series(seconds | {"Ratio": seconds["With the critic"] / seconds["Without"]})


def scores(folder: Path) -> pd.DataFrame:
    truth, rows = rsg.load_dataset("radar-sample").samples("test"), {}
    for seed in SEEDS:
        for name, own in SETTINGS.items():
            run = folder / f"{name.lower().replace(' ', '-')}-{seed}"
            rsg.train("radar-sample", run, epochs=EPOCHS, seed=seed, settings=own, resume=True)
            fine = rsg.downscale(rsg.coarsen(truth), run, members=10)
            rows[name, seed] = rsg.evaluate(fine, truth)[SCORES].to_pandas()
    return pd.DataFrame(rows).T.sort_index()


if __name__ == "__main__":
    result = step_seconds() if sys.argv[1] == "time" else scores(Path(sys.argv[2]))
    print(result.round(4).to_string())
