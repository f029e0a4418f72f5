"""A study means the same, and is stored the same, with or without PyYAML's C library."""

import pytest
import yaml

from arr_core import InputError
from arr_core.app.files import yaml_text
from arr_core.app.files.yaml_file import parse_yaml

TEXTS = [
    "a: 1\nb:\n  - {c: NO, d: [010, '']}\n  -\n\n  - é # §\n",
    "a: {b: \n}\n",
    "a:\tb\n",
    "a: [b?c]\n",
    "a: [b:]\n",
    "a: |#\n  b\n",
    "a: b\x85c: d\n",
    "a: [1, 2\nb: 3\n",
    "a: *b\n",
]


def read(text):
    lines = {}
    try:
        return parse_yaml(text, "study.yaml", lines), lines
    except InputError as error:
        return str(error)


@pytest.mark.parametrize("text", TEXTS)
def test_values_lines_and_errors_are_the_same(text, monkeypatch):
    as_installed = read(text)
    monkeypatch.setattr(yaml, "__with_libyaml__", False)
    assert read(text) == as_installed


@pytest.mark.parametrize("text", ["010", "it's: a 'b' " * 20, "", "k" * 128, "😀", "a\tb " * 40])
def test_the_stored_text_is_the_same(text):
    for keys in ({"title": text, "share": [0.5, None]}, {text: 1}):
        assert yaml_text.dump(keys) == yaml.safe_dump(keys, sort_keys=False, allow_unicode=True)
