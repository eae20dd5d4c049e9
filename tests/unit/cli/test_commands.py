import os
import re
import shlex
import subprocess
import sys
from importlib.metadata import version

import pytest

from exdate import __version__
from exdate.cli.parser import main_parser, parse
from exdate.producers.properties import read_properties
from tests.support.deployment import EXDATE
from tests.support.five_events import DEMO, adjust_arguments
from tests.support.java import ROOT, free_port


def test_help_loads_no_calendar_pdf_or_kafka_library():
    done = subprocess.run([sys.executable, "-X", "importtime", *EXDATE[1:], "--help"], capture_output=True, text=True)
    assert "adjust" in done.stdout
    assert not [name for name in ("holidays", "pypdf", "confluent_kafka", "pydantic") if name in done.stderr]


def test_the_demo_prints_what_the_readme_shows():
    done = subprocess.run([*EXDATE, "demo"], capture_output=True, text=True, check=True)
    assert done.stdout in (ROOT / "README.md").read_text()


def test_every_command_in_the_docs_parses():
    pages = [ROOT / "README.md", *(ROOT / "docs").glob("*.md")]
    text = "\n".join(page.read_text() for page in pages).replace("\\\n", " ")
    commands = [
        line
        for line in (each.strip().removeprefix("$ ") for each in text.splitlines())
        if line.startswith("exdate ") and "--" in line and line[-1] not in ".,"
    ]
    assert len(commands) > 10
    for command in commands:
        assert parse(shlex.split(re.split(r" > | \|", command.replace("$last", "1"))[0], comments=True)[1:]).run


def test_a_flag_beats_its_variable_and_the_variable_beats_the_default(monkeypatch):
    assert parse(["run"]).topic_prefix == "exdate."
    monkeypatch.setenv("EXDATE_TOPIC_PREFIX", "a.")
    monkeypatch.setenv("EXDATE_UNTIL_IDLE", "true")
    monkeypatch.setenv("EXDATE_RULEBOOK", "x.toml y.toml")
    options = parse(["run"])
    assert (options.topic_prefix, options.until_idle, len(options.rulebook)) == ("a.", True, 2)
    assert parse(["run", "--topic-prefix", "b."]).topic_prefix == "b."


def test_a_bad_variable_is_named(exdate, monkeypatch):
    monkeypatch.setenv("EXDATE_BATCH_SIZE", "lots")
    assert "EXDATE_BATCH_SIZE: expected a whole number" in exdate("run").err


def test_a_missing_file_is_one_line(exdate, tmp_path):
    done = exdate(*adjust_arguments(DEMO, tmp_path, positions="nowhere.csv"))
    assert (done.code, done.err) == (2, "exdate: nowhere.csv: No such file or directory\n")


def test_no_broker_is_one_line(exdate):
    done = exdate("status", "--bootstrap-servers", f"127.0.0.1:{free_port()}")
    assert (done.code, done.err.count("\n"), "Connection refused" in done.err) == (2, 1, True)


def test_secrets_come_from_variables_and_files(monkeypatch, tmp_path):
    monkeypatch.setenv("PASS", "from-variable")
    (tmp_path / "key").write_text("from-file\n")
    (tmp_path / "kafka").write_text(
        f"# comment\nsasl.password=${{env:PASS}}\nssl.key.password = ${{file:{tmp_path}/key}}"
    )
    assert read_properties(tmp_path / "kafka")[1] == {"from-variable", "from-file"}


@pytest.mark.parametrize(
    ("line", "cause"),
    [
        ("isolation.level=read_uncommitted", "exdate sets isolation.level itself"),
        ("sasl.mechanism=OAUTHBEARER", "no source of tokens"),
        ("sasl.mechanism=AWS_MSK_IAM", "set sasl.mechanism=OAUTHBEARER"),
        ("sasl.mechanism=OAUTHBEARER\nsasl.oauthbearer.token.command=no-such-program", "cannot run"),
        ("sasl.mechanism=OAUTHBEARER\nsasl.oauthbearer.token.command=false", "exited with 1"),
        ("sasl.mechanism=OAUTHBEARER\nsasl.oauthbearer.token.command=echo a hunter2", "must print a token alone"),
        ("sasl.password hunter2", "line 1: expected name=value"),
        ("sasl.password=hunter2\nsecurity.protocol=hunter2", "[hidden]"),
        ("sasl.password=${env:NOT_SET_ANYWHERE}", "NOT_SET_ANYWHERE is not set"),
    ],
)
def test_bad_kafka_settings_are_refused_without_showing_secrets(exdate, tmp_path, line, cause):
    (tmp_path / "kafka").write_text(line)
    done = exdate("status", "--kafka-config", tmp_path / "kafka", "--bootstrap-servers", f"127.0.0.1:{free_port()}")
    assert (done.code, cause in done.err, "hunter2" in done.err) == (2, True, False)


def test_the_python_example_prints_what_it_says(capsys):
    example = (ROOT / "docs/api.md").read_text().split("```python")[1].split("```")[0]
    exec(example, {})
    assert example.rstrip().endswith("# " + capsys.readouterr().out.strip())


def test_a_terminal_without_unicode_still_gets_the_summary(tmp_path):
    command = [*EXDATE, *adjust_arguments(DEMO, tmp_path)]
    done = subprocess.run(command, capture_output=True, env=os.environ | {"PYTHONIOENCODING": "ascii"})
    assert (done.returncode, b"0 held" in done.stdout) == (0, True)


def test_the_package_runs_as_a_module_and_knows_its_version(tmp_path):
    done = subprocess.run([sys.executable, "-m", "exdate", "--version"], capture_output=True, text=True, cwd=tmp_path)
    assert done.stdout == f"exdate {__version__}\n" == f"exdate {version('exdate')}\n"


def test_help_lists_every_command_once_under_a_task(exdate):
    listed = re.findall(r"^  ([a-z-]+) ", exdate("--help").out, re.MULTILINE)
    assert sorted(listed) == sorted(main_parser().commands.choices)


@pytest.mark.parametrize(
    ("typed", "meant"),
    [
        ("aprove", "approve"),
        ("Status", "status"),
        ("topics craete", "create"),
        ("publish price x", "prices"),
        ("audit --jsn", "--json"),
    ],
)
def test_a_mistyped_word_gets_a_suggestion(exdate, typed, meant):
    done = exdate(*typed.split())
    assert (done.code, f"did you mean '{meant}'?" in done.err) == (2, True)


@pytest.mark.parametrize(
    ("typed", "offered"), [("ver", "verify"), ("verify --ne", "--next"), ("adjust --events pyproj", "pyproject.toml")]
)
def test_bash_completes_commands_options_and_files(exdate, typed, offered):
    script = exdate("completion", "bash").out
    ask = f'COMP_WORDS=(exdate {typed}); COMP_CWORD={len(typed.split())}; _shtab_exdate; echo "${{COMPREPLY[@]}}"'
    done = subprocess.run(["bash"], input=f"{script}\n{ask}", capture_output=True, text=True, cwd=ROOT)
    assert done.stdout.split() == [offered]
