"""TOML that is too deep to parse is refused with its line, and no other."""

import tomllib

import pytest

from drivers.survey.targets import TargetsError, read_targets
from drivers.toml_limits import TomlLimitError, check_limits

LONG = "a." * 100_000 + "a"
TOO_DEEP = {
    "key": f"{LONG} = 1",
    "header": f"[{LONG}]",
    "list header": f"[[{LONG}]]",
    "inline": f"v = [{{ b = 1, {LONG} = 1 }}]",
    "quoted": '"=#\\"" . \']\' .\t' * 20_000 + "a = 1",
    "after strings": f"v = {{ s = \"\"\"'\"\"\"\", t = '''\\'''', {LONG} = 1 }}",
    "unfinished": LONG,
    "lists": "v = " + "[" * 100_000,
    "tables": "v = " + "{a=" * 100_000,
}


@pytest.mark.parametrize("kind", TOO_DEEP)
def test_deep_nesting_is_refused_in_the_configuration_and_the_targets(kind, cli, tmp_path):
    path = tmp_path / "deep.toml"
    path.write_text(f"# It's deep\n{TOO_DEEP[kind]}\n")
    status, _, err = cli("check", "-c", path)
    assert status == 2 and "deep.toml:2: " in err and "nested more than 32 deep" in err
    assert len(err) < 300
    with pytest.raises(TargetsError, match=r"deep\.toml: line 2: .* nested more than 32 deep"):
        read_targets(str(path))


@pytest.mark.parametrize(
    "text",
    [
        "a." * 31 + "a = 1.5",
        "v = " + "[" * 32 + "]" * 32,
        "v = [" + "[1.5, 07:32:00.5], " * 60_000 + "]",
        f"# {LONG} {'[' * 99}",
        f'"{LONG}" = "\\"{LONG}"',
        f"v = ['\\', '{LONG}']",
        f'v = """\n""{LONG}\\"""\n[{LONG}]"""',
        f"v = '''\n''{LONG}\n'''",
    ],
    ids=range(8),
)
def test_dots_and_brackets_that_nest_nothing_are_let_through(text):
    check_limits(text)
    tomllib.loads(text)


def test_many_deep_keys_are_refused():
    with pytest.raises(TomlLimitError, match="more than 100000 dots") as refusal:
        check_limits("".join(f"k{n}{'.a' * 25} = 1\n" for n in range(5000)))
    assert refusal.value.line == 4001


def test_a_targets_file_that_is_too_long_is_not_read_in_part(tmp_path):
    path = tmp_path / "targets.toml"
    path.write_text("#" * 2**20 + "\n")
    with pytest.raises(TargetsError, match="1 MiB at most"):
        read_targets(str(path))
