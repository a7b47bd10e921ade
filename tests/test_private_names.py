"""What one package uses of another has a proper name."""

import ast
from pathlib import Path

import pytest

import bernphase

SOURCE = Path(bernphase.__file__).parent
PACKAGES = sorted(
    path.stem for path in SOURCE.iterdir() if path.suffix == ".py" or (path / "__init__.py").exists()
)


def nodes_of(package):
    paths = [*SOURCE.glob(f"{package}.py"), *SOURCE.glob(f"{package}/**/*.py")]
    return [node for path in paths for node in ast.walk(ast.parse(path.read_text(encoding="utf-8")))]


def is_private(name):
    return name.startswith("_") and not name.endswith("_")


def defined_names(nodes):
    names = set()
    for node in nodes:
        if isinstance(node, ast.FunctionDef | ast.ClassDef):
            names.add(node.name)
        elif isinstance(node, ast.Attribute) and isinstance(node.ctx, ast.Store):
            names.add(node.attr)
        elif isinstance(node, ast.Name) and isinstance(node.ctx, ast.Store):
            names.add(node.id)
    return names


def used_names(nodes):
    """The names that are imported, or are read from an object other than `self`."""
    names = set()
    for node in nodes:
        if isinstance(node, ast.ImportFrom):
            names.update(alias.name for alias in node.names)
        elif isinstance(node, ast.Attribute) and ast.unparse(node.value) not in ("self", "cls", "super()"):
            names.add(node.attr)
    return names


NODES = {package: nodes_of(package) for package in PACKAGES}
DEFINED = {package: defined_names(nodes) for package, nodes in NODES.items()}

# SciPy has no public way to read a CensoredData, or the distribution inside a transformed one.
SCIPYS = {"_dist", "_uncensored", "_left", "_right", "_interval"}
# A named tuple's methods begin with an underscore only to keep clear of its fields.
NAMED_TUPLES = {"_make", "_replace", "_asdict", "_fields"}


@pytest.mark.parametrize("package", PACKAGES)
def test_a_package_uses_no_private_name_of_another(package):
    private = set(filter(is_private, used_names(NODES[package])))
    assert private - DEFINED[package] - SCIPYS - NAMED_TUPLES == set()
