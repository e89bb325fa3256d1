"""The API reference must keep up with the code."""

import inspect
import re
from pathlib import Path

import pytest
from sklearn.datasets import load_iris

import sklearn_coder

PAGE = (Path(__file__).parents[1] / "docs" / "api.md").read_text(encoding="utf-8")
EXPORTS = {name: getattr(sklearn_coder, name) for name in sklearn_coder.__all__}
ESTIMATORS = [name for name, export in EXPORTS.items() if inspect.isclass(export)]


def explained(heading):
    """The names in the first column of the tables whose first heading is `heading`."""
    tables = re.findall(rf"^\| {heading} \|.*\n((?:\|.*\n)+)", PAGE, re.MULTILINE)
    cells = [row.split("|")[1] for table in tables for row in table.splitlines()]
    return set(re.findall(r"`\**(\w+)", " ".join(cells)))


def parameters(function):
    return [(p.name, p.kind, p.default) for p in inspect.signature(function).parameters.values()]


def test_the_entries_are_the_exports():
    assert sorted(re.findall(r"^### `(\w+)`$", PAGE, re.MULTILINE)) == sorted(EXPORTS)


@pytest.mark.parametrize("name", EXPORTS)
def test_a_signature_has_the_names_order_and_defaults_of_the_code(name):
    (shown,) = re.findall(rf"^```text\n{name}\((.*?)\)\n```", PAGE, re.DOTALL | re.MULTILINE)
    assert parameters(eval(f"(lambda {shown}: None)")) == parameters(EXPORTS[name])


def test_the_tables_explain_every_parameter_and_no_other():
    taken = {name for export in EXPORTS.values() for name, _, _ in parameters(export)}
    assert explained("parameter") == taken


@pytest.mark.parametrize("name", ESTIMATORS)
def test_every_method_and_fitted_attribute_is_named(name):
    model = EXPORTS[name]().fit(*load_iris(return_X_y=True))
    public = {member for member in dir(model) if not member.startswith("_")}
    attributes = {member for member in public if member.endswith("_")}
    methods = {member for member in public if callable(getattr(model, member, None))}
    assert "coef_" in attributes and attributes <= explained("attribute")
    assert "fit" in methods and methods <= set(re.findall(r"`(\w+)[`(]", PAGE))
