import re

import pytest

from emstudio.study.methods import METHODS
from tests.conftest import ROOT


def test_the_python_examples_run(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    page, names = (ROOT / "docs/python.md").read_text(encoding="utf-8"), {}
    for example in re.findall(r"```python\n(.*?)```", page, re.DOTALL):
        exec(example, names)
    assert names["aligned"].shape == names["frames"].shape
    assert names["model"].n_iter_ == 6


@pytest.mark.parametrize("key", METHODS)
def test_every_setting_is_in_the_manual_under_its_label(key):
    pages = {"tmg": "aligning-images", "meanshift": "mean-shift", "curves": "curves"}
    name = pages.get(key, "mixtures")
    page = (ROOT / f"docs/{name}.md").read_text(encoding="utf-8")
    for setting in (s for variant in METHODS[key].variants for s in variant.settings):
        assert f"| {setting.label} | `{setting.name}` |" in page
