import random

import pytest
import yaml

from dmopipe import DmopipeError
from dmopipe.formats.yaml_file import MAX_BYTES, read_yaml
from dmopipe.storage.files import File

JOB = """\
---
# Vitesse estimée
common: &common {bin: [12.5, 25], statics: true}
dmo:
  - <<: *common
    out: "résultat.zarr"
    statics: false
    fmax:
  - {out: '007', velocity: -2.5e+3}
"""
BOMB = "a0: &a0 [x, x]\n" + "".join(f"a{n + 1}: &a{n + 1} [{f'*a{n}, ' * 9}]\n" for n in range(15))


@pytest.fixture
def read(tmp_path):
    def reader(text, encoding="utf-8"):
        (tmp_path / "job.yaml").write_bytes(text.encode(encoding))
        return read_yaml(File(tmp_path / "job.yaml"))

    return reader


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-be", "utf-32", "cp1252"])
def test_every_encoding_reads_as_pyyaml_reads_a_clean_file(read, encoding):
    assert read(JOB.replace("\n", "\r\n"), encoding) == yaml.safe_load(JOB)


def test_no_break_spaces_from_a_pasted_page_indent_like_spaces(read):
    found = read("dmo:\n\xa0\xa0- out\xa0:\xa0a\xa0b.zarr\n\xa0 \xa0 fmax:\xa060")
    assert found == {"dmo": [{"out": "a\xa0b.zarr", "fmax": 60}]}


def test_values_are_not_reinterpreted(read):
    found = read("mute: [0:0.1, 3000:1.4]\nline: 010\nname: no\nday: 2026-01-02\nfar: 1e3\n2024: x")
    assert list(found.values()) == [["0:0.1", "3000:1.4"], 10, "no", "2026-01-02", 1000.0, "x"]
    assert "2024" in found


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("a: 1\nb: 2\na: 3", "line 3: 'a' is given twice"),
        ("a:\n\tb: 1", "line 2 is not valid YAML"),
        ("a: !!python/name:os.getcwd ''", "tag .* is not allowed"),
        ("a: 1\n---\nb: 2", "second document"),
        ("a: {{ env(A) }}", "put quotes"),
        ("a: &a [*a]", "no earlier anchor"),
        ("<<: 3", "<< must be followed"),
        ("", "holds no `key: value`"),
        ("dmo: {velocity: 2500}\1", "not a text file"),
        ("a: " + "[" * 500_000, "nest"),
        ("a: " + "[" * 21 + "]" * 21, "nest more than 20"),
        ("a0: &a0 []\n" + "".join(f"a{n + 1}: &a{n + 1} [*a{n}]\n" for n in range(99)), "nest more than 20"),
        (BOMB, "limit of 100,000 values"),
        (f"a: &a {'x' * 500_000}\nb: [{'*a, ' * 1000}]", "characters"),
        ("#" * (MAX_BYTES + 1), "over 1,000,000 bytes"),
    ],
    ids=lambda value: value[:20],
)
def test_bad_files_are_refused_by_name(read, text, words):
    with pytest.raises(DmopipeError, match=rf"job\.yaml.*{words}"):
        read(text)


def test_a_mutated_file_gives_values_or_a_dmopipe_error(read):
    chance, outcomes = random.Random(0), set()
    for _ in range(500):
        letters = list(JOB)
        for _ in range(chance.randint(1, 4)):
            letters[chance.randrange(len(letters))] = chance.choice("[]{}:,-&*!|>'\"%?#<\\\n\t 0\x7f\x85")
        try:
            outcomes.add(type(read("".join(letters))))
        except DmopipeError as error:
            outcomes.add(str(error).count("\n"))
    assert outcomes == {dict, 0}
