"""The layers of docs/architecture.md, and the public surface."""

import ast
from pathlib import Path

import pytest

import statsmodels_panelcov as pc

PACKAGE = Path(pc.__file__).parent
LAYERS = [
    "structure",
    "extract",
    "meat",
    "covariance",
    "inference",
    "plugin",
    "models",
    "diagnostics",
]


def imports(layer):
    """Return the other layers, and the other packages, that a layer imports."""
    own, foreign = set(), set()
    for path in (PACKAGE / layer).rglob("*.py"):
        depth = len(path.relative_to(PACKAGE).parts)
        for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
            if isinstance(node, ast.Import):
                foreign |= {alias.name.split(".")[0] for alias in node.names}
            elif isinstance(node, ast.ImportFrom) and node.level in (0, depth):
                names = [node.module] if node.module else [alias.name for alias in node.names]
                (own if node.level else foreign).update(name.split(".")[0] for name in names)
    assert pc.__name__ not in foreign
    return {name for name in own if not name.startswith("_")}, foreign


def test_every_folder_is_a_layer():
    assert {path.parent.name for path in PACKAGE.glob("*/*.py")} == set(LAYERS)


@pytest.mark.parametrize("layer", LAYERS)
def test_imports_point_up_the_list(layer):
    assert imports(layer)[0] <= set(LAYERS[: LAYERS.index(layer)])


def test_the_estimators_see_arrays_alone():
    assert not imports("meat")[0]
    assert "statsmodels" not in imports("meat")[1] | imports("structure")[1]


def test_no_two_modules_have_a_name_that_hides_their_job():
    names = [path.name for path in PACKAGE.rglob("*.py")]
    assert [name for name in ("parts.py", "registry.py", "panel.py") if names.count(name) > 1] == []
    assert {path.name for path in (PACKAGE / "models").glob("*.py")} == {
        "__init__.py",
        "transforms.py",
    }


def test_the_api_page_lists_all_that_is_public():
    page = (Path(__file__).parents[1] / "docs" / "api.md").read_text(encoding="utf-8")
    names = [*pc.__all__, *(f"diagnostics.{name}" for name in pc.diagnostics.__all__)]
    assert [name for name in names if f"statsmodels_panelcov.{name}\n" not in page] == []
    assert set(pc.__all__) <= set(dir(pc))
    assert not hasattr(pc, "PanelData")
