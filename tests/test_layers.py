import ast
import re

from .conftest import ROOT

SOURCE = ROOT / "src" / "qnfast"
# From the top. A module may import from its own folder and from later layers.
LAYERS = [
    "__main__",
    "cli",
    "__init__",
    "reports",
    "io plots",
    "design",
    "compiled",
    "embedding",
    "solving",
    "methods",
    "results",
    "network",
    "model",
]
LAYERS += ["kernels display", "errors version"]
DEPTH = {name: depth for depth, names in enumerate(LAYERS) for name in names.split()}
TREES = {path.relative_to(SOURCE).with_suffix("").parts: ast.parse(path.read_bytes()) for path in SOURCE.rglob("*.py")}
LEANING_ON_LIBRARIES = [("kernels", "jit"), ("kernels", "parts"), ("io", "workbooks")]
NAMED_TUPLES = {"_replace", "_fields", "_asdict", "_make"}


def imports():
    for module, tree in TREES.items():
        for node in ast.walk(tree):
            if isinstance(node, ast.ImportFrom) and node.level:
                target = (*module[: -node.level], *(node.module or "").split("."))
                yield module, tuple(filter(None, target)) or ("__init__",), [alias.name for alias in node.names]


def test_imports_point_down():
    upward = [
        (module, target)
        for module, target, _ in imports()
        if module[0] != target[0] and DEPTH[target[0]] <= DEPTH[module[0]]
    ]
    assert upward == []


def test_no_method_imports_another():
    methods = {"decomposition", "cluster", "exact", "simulation"}
    # `auto` stands above the two that it chooses between.
    crossing = [(module, target) for module, target, _ in imports() if len(methods & {*module[1:2], *target[1:2]}) > 1]
    assert crossing == []


def test_no_folder_reads_anothers_underscored_names():
    def private(name):
        return re.match(r"_[a-zA-Z]", name) and name not in NAMED_TUPLES

    def attributes(tree):
        return [node for node in ast.walk(tree) if isinstance(node, ast.Attribute) and private(node.attr)]

    owned = {module[:-1]: set() for module in TREES}
    for module, tree in TREES.items():
        owned[module[:-1]] |= {node.attr for node in attributes(tree) if isinstance(node.ctx, ast.Store)}
        owned[module[:-1]] |= {node.name for node in ast.walk(tree) if isinstance(node, ast.FunctionDef)}
        bodies = [line for node in ast.walk(tree) if isinstance(node, ast.ClassDef) for line in node.body]
        stores = [node for line in bodies if not isinstance(line, ast.FunctionDef) for node in ast.walk(line)]
        owned[module[:-1]] |= {node.id for node in stores if isinstance(node, ast.Name)}
    foreign = [
        (module, node.attr)
        for module, tree in TREES.items()
        for node in attributes(tree)
        if node.attr not in owned[module[:-1]] and module not in LEANING_ON_LIBRARIES
    ]
    assert foreign + [(module, name) for module, _, names in imports() for name in names if private(name)] == []


def test_the_architecture_page_names_every_layer():
    page = (ROOT / "docs" / "architecture.md").read_text(encoding="utf-8")
    assert [name for name in {module[0] for module in TREES} - {"__init__", "__main__"} if f"`{name}" not in page] == []
