"""A user's GAN or network in a built-in recipe trains with the settings that the run records."""

import dataclasses
import json

import keras
import pytest

import rainscalegan as rsg
from rainscalegan.recipes import registry
from rainscalegan.recipes.building import build_learner
from rainscalegan.recipes.swapping import contradictions
from tests.gan.test_as_keras import OwnCritic, OwnGenerator, Sharpened
from tests.support import TINY, rain
from tests.trainings import tiny_training

CHANGED = TINY | {"penalty_weight": 0, "critic_updates": 2}


class Hinge(rsg.WassersteinGan):
    def critic_loss(self, condition, real, fake):
        scores = self.judge(condition, real), self.judge(condition, fake)
        return keras.ops.mean(keras.ops.relu(1 - scores[0]) + keras.ops.relu(1 + scores[1]))


class Linear(keras.Model):
    def __init__(self, width=3, **options):
        super().__init__(**options)
        self.score = keras.Sequential([keras.layers.Flatten(), keras.layers.Dense(1)])
        self.width = width

    def call(self, condition, fine):
        return self.score(fine)


class Fixed(Linear):
    def __init__(self):
        super().__init__(TINY["critic_width"])


def derived(base, *settings, **members):
    parent = type(rsg.choose_recipe(base))
    fields = [("name", str, "own"), *settings]
    return dataclasses.make_dataclass(
        "Own", fields, bases=(parent,), namespace=members, frozen=True
    )


def learner_of(kind, options):
    factor = {"factor": options["factor"]} if "factor" in options else {}
    recipe = kind.at_size("small", options["settings"] | factor)
    dataset = recipe.paired(rsg.load_dataset(options["data"]), options.get("covariates"))
    encoding = recipe.fit_encoding(dataset)
    return recipe, build_learner(recipe, encoding, recipe.batches(dataset, encoding).shape)


def trained(kind, tmp_path, monkeypatch):
    monkeypatch.setitem(registry._registered, "own", kind)
    watcher, run = keras.callbacks.Callback(), tmp_path / "run"
    options = {"factor": 4, "epochs": 1, "settings": CHANGED, "callbacks": [watcher]}
    history = rsg.train(rain((20, 16, 16)), run, recipe="own", **options)
    return watcher.model, history, json.loads((run / "run.json").read_text())


@pytest.mark.slow
@pytest.mark.filterwarnings("error::rainscalegan.InputWarning")
def test_a_changed_loss_trains_with_the_recorded_settings(tmp_path, monkeypatch):
    kind = derived("paper", gan_class=Hinge, generator_class=Sharpened, critic_class=Linear)
    gan, history, run = trained(kind, tmp_path, monkeypatch)
    assert (run["recipe"]["critic_updates"], run["recipe"]["penalty_weight"]) == (2, 0)
    assert [int(one.iterations) for one in gan.optimizers] == [3, 2 * 3]
    # The hinge loss of scores near 0 is 2. The Wasserstein loss would be 0, and a penalty adds.
    assert float(history.critic_loss[0]) == pytest.approx(2, abs=1) and gan.penalty_weight == 0
    assert (gan.critic.width, gan.generator.width, gan.critic_optimizer.beta_1) == (8, 16, 0)
    assert "learner_settings" not in run["provenance"]
    assert type(rsg.load_model(tmp_path / "run").generator) is Sharpened


@pytest.mark.slow
def test_a_learner_that_contradicts_its_recipe_is_reported(tmp_path, monkeypatch):
    def own_learner(self, encoding, fine_shape):
        gan = Hinge(self.build_generator(encoding), Linear(self.critic_width), critic_updates=1)
        gan.compile()
        return gan

    with pytest.warns(rsg.InputWarning, match=r"critic_updates=1 \(not 2\), penalty_weight=10"):
        *_, run = trained(derived("paper", build_learner=own_learner), tmp_path, monkeypatch)
    really = {"critic_updates": 1, "penalty_weight": 10, "beta_1": 0.9, "beta_2": 0.999}
    assert run["provenance"]["learner_settings"] == really


@pytest.mark.slow
@pytest.mark.parametrize(
    "name", ["paper", "conserving", "copula", "stochastic", "spategan", "vdsd", "rcan", "esrgan"]
)
def test_a_built_in_model_obeys_its_recipe_and_takes_a_class_or_says_not(name, recwarn):
    recipe, learner = learner_of(derived(name, gan_class=Hinge), tiny_training(name))
    assert contradictions(recipe, learner) == {}
    is_told = any("gan_class is not used" in str(one.message) for one in recwarn)
    is_wasserstein = name in ("paper", "conserving", "stochastic")
    assert (type(learner) is Hinge, is_told) == (is_wasserstein, not is_wasserstein)


def test_other_settings_that_may_not_run_are_reported():
    class OwnStep(Hinge):
        def train_step(self, batch):
            return {}

    recipe, gan = learner_of(derived("paper", gan_class=OwnStep), tiny_training("paper"))
    gan.compile(optimizer="rmsprop")
    with pytest.warns(rsg.InputWarning) as told:
        own = contradictions(recipe.changed({"crps_weight": 50}), gan)
    assert own == {"beta_2": 0, "crps_weight": 0} and "own train_step" in str(told[0].message)


def test_misspelt_names_in_a_recipe_are_reported(monkeypatch):
    rsg.recipe_names()
    monkeypatch.setattr(registry, "_registered", dict(registry._registered))
    with pytest.warns(rsg.InputWarning, match="discriminator_class. Did you mean .*critic_class"):
        rsg.register_recipe(derived("paper", discriminator_class=Linear))
    with pytest.warns(rsg.InputWarning, match="Did you mean penalty_weight"):
        rsg.register_recipe(derived("paper", ("penalty_wieght", float, 0.0)))
    with pytest.raises(rsg.InputError, match="without a type"):
        rsg.register_recipe(derived("paper", ("gan_class", type, Hinge)))


def test_a_network_that_lacks_a_setting_is_reported():
    with pytest.warns(rsg.InputWarning, match="Fixed takes no width"):
        learner_of(derived("paper", critic_class=Fixed), tiny_training("paper"))


@pytest.mark.filterwarnings("ignore::rainscalegan.InputWarning")
@pytest.mark.parametrize(
    ("members", "cause"),
    [
        ({"critic_class": "Linear"}, "a class in place of"),
        ({"generator_class": OwnGenerator}, "noise"),
        ({"critic_class": OwnCritic}, "is a dictionary"),
    ],
)
def test_what_cannot_be_swapped_in(members, cause):
    with pytest.raises(rsg.InputError, match=cause):
        learner_of(derived("paper", **members), tiny_training("paper"))
