"""Every public name documents its arguments and its result, and has an example."""

import doctest
import inspect
import re

import pytest

import rainscalegan

PUBLIC = {
    f"{module.__name__}.{name}": (module, name)
    for module in (rainscalegan, rainscalegan.scores, rainscalegan.plots)
    for name in module.__all__
}


@pytest.fixture(params=PUBLIC)
def public(request):
    return getattr(*PUBLIC[request.param])


def section(public, title):
    # `inspect.getdoc` would accept a docstring that is inherited from a base class.
    docstring = inspect.cleandoc(public.__doc__ or "")
    found = re.search(rf"^{title}:\n((?: .*\n|\n)*)", docstring + "\n", re.MULTILINE)
    return found[1] if found else ""


def parameters(public):
    if inspect.isclass(public) and issubclass(public, Exception):
        return set()
    # A Keras model's `__new__` takes any arguments, so the class's own signature may hide them.
    signature = inspect.signature(public.__init__ if inspect.isclass(public) else public)
    named = {name for name, one in signature.parameters.items() if one.kind != one.VAR_KEYWORD}
    return named - {"self"}


def test_the_example_uses_the_name(public):
    examples = doctest.DocTestParser().get_examples(section(public, "Example"))
    assert re.search(rf"\b{public.__name__}\b", "".join(one.source for one in examples))


def test_the_documented_arguments_are_those_of_the_signature(public):
    documented = re.findall(r"^    (\w+): \S", section(public, "Args"), re.MULTILINE)
    assert set(documented) == parameters(public)


def test_a_function_with_a_result_describes_it(public):
    if inspect.isfunction(public) and inspect.signature(public).return_annotation is not None:
        assert section(public, "Returns").strip()
