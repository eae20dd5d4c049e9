import json
import os
import re
import signal
import subprocess
import sys
from pathlib import Path

import pytest
import yaml

from tests.support import build
from tests.support.five_events import DEMO, INPUTS, REFERENCE, adjust_arguments, needs_reference, written
from tests.support.java import ROOT

pytestmark = pytest.mark.broker
CASES = ["cases/five-notices", "cases/edges", "cases/held", "cases/published", "targets/occ"]
CASES += ["targets/exchange-figures/eurex-rounding", "targets/exchange-figures/occ-results"]


def through_kafka(kafka, folder, code=0):
    """Positions first and events last, then two members."""
    for path in (folder / name for name in INPUTS if (folder / name).exists()):
        kafka.exdate("publish", path.stem, path)
    members = [kafka.start("--until-idle") for _ in range(2)]
    assert [member.process.wait(120) for member in members] == [0, 0]
    kafka.exdate("export", "--out", kafka.folder / "exported", code=code)
    return kafka.folder / "exported"


def test_the_topics_give_the_same_files_as_adjust(kafka):
    exported = through_kafka(kafka, DEMO)
    kafka.exdate(*adjust_arguments(DEMO, kafka.folder / "adjusted"))

    assert written(exported) == written(kafka.folder / "adjusted")
    assert written(exported)["payments"].count("\n") == 9
    assert json.loads(kafka.exdate("audit", "--json").stdout)["clean"]


@needs_reference
@pytest.mark.parametrize("case", CASES)
def test_each_reference_case_passes_through_kafka(kafka, case):
    exported = through_kafka(kafka, REFERENCE / case, code=int(case == "cases/held"))

    check = [sys.executable, REFERENCE / "check", "--out", exported, REFERENCE / case]
    assert subprocess.run(check, capture_output=True, text=True).stdout.startswith(f"{(REFERENCE / case).name}: ok")
    kafka.exdate("audit")


@needs_reference
def test_the_firms_morning_gives_the_same_breaks_as_on_files(kafka):
    case = REFERENCE / "targets/mornings/firm"
    for what, name in (
        ("events", "events.json"),
        ("prices", "prices.csv"),
        ("positions", "positions.csv"),
        ("positions", "next.csv"),
    ):
        kafka.exdate("publish", what, case / name)
    files = [case / word if "." in word else word for word in (case / "args").read_text().split()]

    kafka.work().exdate("verify", "--out", kafka.folder / "topics", code=1)
    kafka.exdate(*files, "--out", kafka.folder / "files", code=1)

    on_topics, on_files = ((kafka.folder / name / "breaks.csv").read_text() for name in ("topics", "files"))
    assert on_topics == on_files and on_files.count("\n") == 9


def test_the_cron_job_fails_on_a_break_and_runs_both_checks(kafka):
    job = yaml.safe_load((ROOT / "deploy/kubernetes-checks.yaml").read_text())
    (container,) = job["spec"]["jobTemplate"]["spec"]["template"]["spec"]["containers"]
    environment = kafka.environment | {"PATH": f"{Path(sys.executable).parent}:{os.environ['PATH']}"}

    def run():
        done = subprocess.run(
            [*container["command"], *container["args"]], env=environment, capture_output=True, text=True
        )
        return done.returncode, re.findall('"clean": (true|false)', done.stdout)

    kafka.work(build.position(), build.position(business_date=build.EX_DAY, strike=29, lot_size=103))
    assert run() == (1, ["true", "false"])
    kafka.work(build.event(), build.close())
    assert run() == (0, ["true", "true"])


def test_the_demo_runs_on_a_real_broker(kafka):
    assert "28 positions adjusted, 8 payments, 9 orders cancelled, 0 held" in kafka.exdate("demo").stdout


def test_a_member_logs_json_and_stops_cleanly_on_sigterm(kafka):
    member = kafka.send(build.event(), build.close(), build.position()).start("--instance", "one")
    kafka.wait_until_idle()

    assert member.stop(signal.SIGTERM) == 0
    lines = [json.loads(line) for line in member.log_file.read_text().splitlines()]
    assert lines[-1]["event"] == "stopped"
    assert {line["instance"] for line in lines} == {"one"}


def test_a_bad_record_is_kept_with_its_offset_and_cause_and_the_partition_goes_on(kafka):
    home = kafka.connection.partition_of(b"A", 3)
    kafka.send_raw("positions", home, b"A", b"not avro")
    kafka.send_raw("positions", home, b"A", None)
    kafka.work(build.event(), build.close(), build.position())

    garbage, empty = kafka.records("exceptions")
    assert (garbage.code, garbage.source_offset, garbage.original_value) == ("invalid_record", 0, b"not avro")
    assert "not Avro" in garbage.message
    assert "no value" in empty.message
    assert len(kafka.records("payments")) == 1
    kafka.exdate("audit")


def test_a_file_with_one_bad_row_publishes_nothing(kafka):
    path = kafka.folder / "book.csv"
    path.write_text((DEMO / "positions.csv").read_text().replace("4.35", "abc", 1))

    done = kafka.exdate("publish", "positions", DEMO / "positions.csv", path, code=2)
    assert 'book.csv line 2, settlement_price: "abc" is not a number' in done.stderr
    assert kafka.raw("positions") == []


def test_creating_topics_is_safe_to_repeat_but_never_moves_accounts(kafka):
    assert "created" not in kafka.exdate("topics", "create").stdout
    assert "have 3 partitions, not 8" in kafka.exdate("topics", "create", "--partitions", 8, code=2).stderr


@pytest.mark.parametrize("command", [["run"], ["audit"], ["publish", "events", DEMO / "events.json"]])
def test_missing_topics_are_named(kafka, command):
    assert "run `exdate topics create`" in kafka.exdate(*command, "--topic-prefix", "nowhere.", code=2).stderr
