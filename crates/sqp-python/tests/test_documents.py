"""The examples in docstrings and in the manual run, and the stubs match the native module."""

import ast
import doctest
import importlib
import pkgutil
import re
from pathlib import Path

import pytest

import stosqp

PACKAGE = Path(__file__).parents[1]
ROOT = PACKAGE.parents[1]
PAGES = "python.md", "simulators.md", "derivatives.md"


@pytest.mark.parametrize(
    "name", ["", *(f".{m.name}" for m in pkgutil.iter_modules(stosqp.__path__))]
)
def test_docstrings(name):
    needs = {"._modules": ".torch", "._traced": ".jax"}.get(name, name)
    if needs in (".jax", ".sklearn", ".torch"):
        pytest.importorskip(needs[1:])
    assert doctest.testmod(importlib.import_module(f"stosqp{name}")).failed == 0


@pytest.mark.parametrize("page", [PACKAGE / "README.md", *(ROOT / "docs" / name for name in PAGES)])
def test_pages(page, tmp_path, monkeypatch):
    for needed in re.findall(r">>> import .*stosqp\.(\w+)", page.read_text(encoding="utf-8")):
        pytest.importorskip(needed)
    monkeypatch.chdir(tmp_path)
    outcome = doctest.testfile(str(page), module_relative=False, encoding="utf-8")
    assert outcome.attempted > 0 and outcome.failed == 0


def test_the_main_readme(tmp_path, monkeypatch):
    from scipy import optimize, stats

    code = re.search(r"```python\n(.*?)```", (ROOT / "README.md").read_text("utf-8"), re.DOTALL)[1]
    monkeypatch.chdir(tmp_path)
    exec(code, names := {})  # noqa: S102

    # At the optimum, each good runs short with a chance that is in proportion to its price.
    def stock(chance):
        return stats.gamma.isf([chance, 1.5 * chance], 9, scale=[1, 2])

    def shortfall(x):
        return (
            [9, 18] * stats.gamma.sf(x, 10, scale=[1, 2]) - x * stats.gamma.sf(x, 9, scale=[1, 2])
        ).sum()

    best = stock(optimize.brentq(lambda chance: shortfall(stock(chance)) - 1, 0.01, 0.5))
    result = names["result"]
    assert (abs(result.x - best) < 5 * result.standard_errors).all()
    assert result.standard_errors.max() < 0.5 and (tmp_path / "run.svg").exists()


def test_the_stubs_name_what_the_native_module_has():
    def public(names):
        return {name for name in names if not name.startswith("_")}

    def defined(node):
        return {each.name: each for each in node.body if hasattr(each, "name")}

    stubs = defined(ast.parse(Path(stosqp.__path__[0], "_native.pyi").read_text()))
    assert public(stubs) == public(dir(stosqp._native))
    for name, node in stubs.items():
        if isinstance(node, ast.ClassDef):
            assert public(defined(node)) == public(dir(getattr(stosqp._native, name)))
