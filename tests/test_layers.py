import ast
from pathlib import Path

import sidi

LAYERS = [
    "errors",
    "limits",
    "processes",
    "model",
    "algebra",
    "symbolic",
    "simulation",
    "studies",
    "output",
    "cli",
]
PACKAGE = Path(sidi.__file__).parent


def test_imports_run_one_way():
    wrong = []
    for path in PACKAGE.glob("*/**/*.py"):
        own = LAYERS.index(path.relative_to(PACKAGE).parts[0])
        for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
            if isinstance(node, ast.ImportFrom) and node.module.startswith("sidi."):
                wrong += [(path.name, node.module)] * (
                    LAYERS.index(node.module.split(".")[1]) > own
                )
    assert wrong == []


def test_the_python_api_is_all_there():
    assert all(callable(getattr(sidi, name)) for name in sidi.__all__)
