import doctest
import inspect
import re

import matplotlib.pyplot as plt
import pytest

import qnfast as qn

FUNCTIONS = {
    f"{owner.__name__}.{name}": getattr(owner, name)
    for owner in (qn, qn.plots, qn.compiled)
    for name in owner.__all__
    if not inspect.isclass(getattr(owner, name))
} | {
    f"{owner.__name__}.{name}": method
    for owner in (qn.Network, qn.Solution, qn.Solutions, qn.Comparison)
    for name, method in inspect.getmembers(owner, lambda each: inspect.isfunction(each) or inspect.ismethod(each))
    if not name.startswith("_")
}
FUNCTIONS["Network"] = qn.Network


@pytest.mark.parametrize("name", ["qnfast", *FUNCTIONS])
def test_the_example_runs(name, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    examples = doctest.DocTestParser().get_doctest(inspect.getdoc(FUNCTIONS.get(name, qn)), {}, name, None, 0)
    failed, attempted = doctest.DocTestRunner(optionflags=doctest.NORMALIZE_WHITESPACE).run(examples)
    plt.close("all")
    assert attempted and not failed


@pytest.mark.parametrize("name", FUNCTIONS)
def test_every_parameter_is_described_and_typed(name):
    function = getattr(FUNCTIONS[name], "py_func", FUNCTIONS[name])
    section = re.search(r"^Parameters\n-+\n(.*?)\n\n", inspect.getdoc(function), re.M | re.S)
    described = re.findall(r"\w+", " ".join(re.findall(r"^(\S.*?) : ", section[1] if section else "", re.M)))
    signature = inspect.signature(function)
    assert sorted(described) == sorted(signature.parameters.keys() - {"self"})
    assert not re.search(r": (typing\.)?Any\b|-> (typing\.)?Any\b", str(signature))
