"""Every flag of a command and every keyword of a public function is passed by some test."""

import argparse
import ast
import dataclasses
import inspect
import re
from pathlib import Path

import pytest

import rainscalegan
from paper_repro import options
from rainscalegan.baselines.analogues import Similarity
from rainscalegan.baselines.rainfarm import RainFarm
from rainscalegan.cli.parser import build_parser
from tests.test_public_names import PUBLIC


def words_of(node):
    """Its names, keywords, and the words of its strings. Docstrings do not count."""
    found, skipped = set(), set()
    for part in ast.walk(node):
        if isinstance(part, ast.Expr):
            skipped.add(part.value)
        elif isinstance(part, ast.Constant) and isinstance(part.value, str) and part not in skipped:
            found |= {f"'{word}'" for word in re.split(r"[\s=]", part.value)}
        elif isinstance(part, ast.keyword):
            found.add(f"'{part.arg}'")
        elif isinstance(part, ast.Name | ast.Attribute):
            found.add(part.id if isinstance(part, ast.Name) else part.attr)
    return found


@pytest.fixture(scope="module")
def used():
    """The folder and the words of each test, with those of the helpers that it names."""
    found = []
    for path in set(Path(__file__).parent.rglob("*.py")) - {Path(__file__)}:
        nodes = ast.parse(path.read_text(encoding="utf-8")).body
        helpers = {
            node.name if hasattr(node, "name") else ast.unparse(node.targets[0]): words_of(node)
            for node in nodes
            if isinstance(node, ast.FunctionDef | ast.ClassDef | ast.Assign)
        }
        for words in helpers.values():
            named = (helpers[name] for name in words & helpers.keys())
            found.append((path.parent.name, words.union(*named)))
    return found


def flags_of(parser):
    return [
        one.option_strings for one in parser._actions if one.option_strings and one.dest != "help"
    ]


def test_every_flag_of_every_command(used):
    parser = build_parser()
    (commands,) = (one for one in parser._actions if isinstance(one, argparse._SubParsersAction))
    untested = [
        f"{name} {flags[-1]}"
        for name, own in {"--version": parser, **commands.choices}.items()
        for flags in flags_of(own)
        if not any({f"'{name}'", f"'{flag}'"} <= words for _, words in used for flag in flags)
    ]
    assert not untested, ", ".join(untested)


def test_every_flag_of_the_papers_scripts(used):
    words = set().union(*(words for folder, words in used if folder == "paper_repro"))
    flags = ["--list", *(flags[-1] for flags in flags_of(options.build_parser("")))]
    untested = [flag for flag in flags if f"'{flag}'" not in words]
    assert not untested, ", ".join(untested)


def test_every_keyword_of_every_public_name(used):
    untested = []
    for module, name in PUBLIC.values():
        public = getattr(module, name)
        if inspect.isclass(public) and issubclass(public, Exception | rainscalegan.Recipe):
            continue
        signature = inspect.signature(public.__init__ if inspect.isclass(public) else public)
        untested += [
            f"{name}({key}=)"
            for key, one in signature.parameters.items()
            if one.default is not one.empty or one.kind == one.KEYWORD_ONLY
            if not any({name, f"'{key}'"} <= words for _, words in used)
        ]
    assert not untested, ", ".join(untested)


def test_every_setting_of_a_recipe_or_baseline(used):
    words = set().union(*(words for _, words in used))
    holders = [*map(rainscalegan.choose_recipe, rainscalegan.recipe_names()), RainFarm, Similarity]
    settings = {
        field.name
        for holder in holders
        for field in dataclasses.fields(holder)
        if field.metadata.get("settable", True)
    }
    untested = sorted(name for name in settings if f"'{name}'" not in words)
    assert not untested, ", ".join(untested)
