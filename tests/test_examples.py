"""Everything the documentation shows must run: scripts, docstrings and the code of the pages."""

import doctest
import importlib
import pkgutil
import re
import runpy
from pathlib import Path

import pytest

import sklearn_coder

ROOT = Path(__file__).parents[1]
EXAMPLES = ROOT / "docs" / "examples"
PAGES = [
    ROOT / "README.md",
    ROOT / "docs" / "from-scikit-learn.md",
    ROOT / "docs" / "guide.md",
    ROOT / "docs" / "plots.md",
]
MODULES = [
    module.name
    for module in pkgutil.walk_packages(sklearn_coder.__path__, "sklearn_coder.")
    if not module.name.startswith(("sklearn_coder.kernels.", "sklearn_coder.distributed"))
]
#: What a script's output must show for the script to make its point.
CLAIMS = {
    "select_features": r"strongest:\s+bmi .*\s+s5 ",
    "text_classifier": r"accuracy: (1\.00|0\.9\d)",
    "prediction_intervals": r"90% interval: 0\.(8[89]|9[012])",
}


@pytest.fixture
def scratch(tmp_path, monkeypatch):
    """Run in an empty folder, and draw without a screen."""
    monkeypatch.chdir(tmp_path)
    plt = pytest.importorskip("matplotlib.pyplot")
    plt.switch_backend("agg")
    yield
    plt.close("all")


@pytest.mark.parametrize("script", sorted(EXAMPLES.glob("*.py")), ids=lambda path: path.stem)
def test_an_example_runs_and_reports(script, scratch, capsys):
    if re.search(r"^(from|import) (dask|distributed)", script.read_text(), re.MULTILINE):
        pytest.importorskip("dask.distributed")
    runpy.run_path(str(script), run_name="__main__")
    assert re.search(CLAIMS.get(script.stem, r"\S"), capsys.readouterr().out)


def test_docstring_examples_give_what_they_show():
    results = [doctest.testmod(importlib.import_module(name)) for name in MODULES]
    assert sum(result.failed for result in results) == 0
    assert sum(result.attempted for result in results) >= len(sklearn_coder.__all__)


@pytest.mark.parametrize("page", PAGES, ids=lambda path: path.stem)
def test_the_python_on_a_page_runs_from_top_to_bottom(page, scratch):
    blocks = re.findall(r"^```python\n(.*?)^```", page.read_text(), re.DOTALL | re.MULTILINE)
    if not blocks:
        pytest.skip("This page has no Python.")
    namespace = {"__name__": "__main__"}
    for block in blocks:
        if block.startswith(">>>"):
            test = doctest.DocTestParser().get_doctest(block, {}, page.name, str(page), 0)
            test.globs = namespace
            assert doctest.DocTestRunner().run(test, clear_globs=False).failed == 0
        else:
            exec(compile(block, str(page), "exec"), namespace)
