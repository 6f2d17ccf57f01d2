"""The manual's examples run, its links lead somewhere, and imports go one way."""

import ast
import re
from pathlib import Path

import pytest

import softbart

ROOT = Path(__file__).resolve().parent.parent
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").rglob("*.md"))]
LAYERS = [
    "_version", "_checks", "_core", "prior", "_r_names", "design", "families", "sampling",
    "results", "model", "causal_forest", "tuning", "estimators", "datasets", "__init__",
]  # fmt: skip


def test_readme_example_runs(capsys):
    (example,) = re.findall(r"```python\n(.*?)```", PAGES[0].read_text("utf-8"), re.DOTALL)
    exec(example, {})
    assert "SoftBART Regression Results" in capsys.readouterr().out


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    targets = re.findall(r"\]\((?!https?:)([^)#\s]+)[^)]*\)", page.read_text("utf-8"))
    assert [target for target in targets if not (page.parent / target).exists()] == []


def test_reference_lists_every_public_name():
    listed = re.findall(
        r"(?m)^   ~?(?:\w+\.)*(\w+)$", (ROOT / "docs" / "reference.rst").read_text("utf-8")
    )
    public = {*softbart.__all__, *softbart.datasets.__all__, *softbart.estimators.__all__}
    assert public - set(listed) == {"__version__", "datasets"}


def test_version_is_the_same_everywhere():
    for name in ("CITATION.cff", "docs/changelog.md"):
        assert f" {softbart.__version__}\n" in (ROOT / name).read_text("utf-8")


def test_imports_go_one_way():
    for path in (ROOT / "softbart").rglob("*.py"):
        parts = path.relative_to(ROOT / "softbart").with_suffix("").parts
        for node in ast.walk(ast.parse(path.read_text("utf-8"))):
            if isinstance(node, ast.ImportFrom) and node.level == len(parts):
                for name in [node.module] if node.module else [alias.name for alias in node.names]:
                    assert LAYERS.index(name.split(".")[0]) < LAYERS.index(parts[0]), path
