"""Each public call has numpydoc with Returns, and an example that runs."""

import doctest
import inspect
from pathlib import Path

import pytest

import nipype_optdesign

PUBLIC = {name: getattr(nipype_optdesign, name) for name in nipype_optdesign.__all__}
CALLS = [name for name in PUBLIC if not name.startswith("Input")]


@pytest.mark.parametrize("name", CALLS)
def test_the_example_runs(name, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    text = inspect.getdoc(PUBLIC[name])
    assert inspect.isclass(PUBLIC[name]) or "Returns\n-------" in text
    example = doctest.DocTestParser().get_doctest(text, {**PUBLIC, "Path": Path}, name, None, 0)
    result = doctest.DocTestRunner().run(example)
    assert result.attempted and not result.failed
