import os
import re
import shutil
import subprocess

import pytest
import yaml

from exdate.cli.parser import parse
from exdate.consumers.log.metrics import Metrics
from exdate.schemas.rules import Practice, Rules
from exdate.schemas.topics import INPUTS, MODELS
from tests.support.java import ROOT

METRICS = {metric.name for metric in Metrics().registry.collect() if metric.name.startswith("exdate")}


def test_the_alert_rules_fire_when_they_should():
    if not shutil.which("promtool"):
        (pytest.fail if os.environ.get("CI") else pytest.skip)("NO PROMTOOL: it comes with Prometheus")
    done = subprocess.run(
        ["promtool", "test", "rules", ROOT / "deploy/alerts.test.yaml"], capture_output=True, text=True
    )
    assert done.returncode == 0, done.stdout + done.stderr


def test_alerts_use_real_metrics_and_the_manual_covers_them_all():
    rules, manual = (ROOT / "deploy/alerts.yaml").read_text(), (ROOT / "docs/operations.md").read_text()
    assert {name.removesuffix("_total") for name in re.findall(r"exdate_\w+", rules)} <= METRICS
    assert [name for name in (*METRICS, *re.findall(r"alert: (\w+)", rules)) if name not in manual] == []


def test_the_manual_lists_every_rulebook_setting():
    manual = (ROOT / "docs/rules.md").read_text()
    assert [name for name in (*Rules.model_fields, *Practice.model_fields) if f"`{name}`" not in manual] == []


def test_the_kubernetes_members_have_stable_names_and_real_settings(monkeypatch):
    _, members, _ = yaml.safe_load_all((ROOT / "deploy/kubernetes.yaml").read_text())
    (container,) = members["spec"]["template"]["spec"]["containers"]
    for variable in container["env"]:
        monkeypatch.setenv(variable["name"], variable.get("value", "exdate-0"))
    options = parse(container["args"])

    assert (members["kind"], options.instance) == ("StatefulSet", "exdate-0")
    assert options.metrics_port == container["ports"][0]["containerPort"]
    assert all(hasattr(options, variable["name"].removeprefix("EXDATE_").lower()) for variable in container["env"])


def test_the_kubernetes_console_has_real_settings_and_a_password(monkeypatch):
    service, console = yaml.safe_load_all((ROOT / "deploy/kubernetes-console.yaml").read_text())
    (container,) = console["spec"]["template"]["spec"]["containers"]
    for variable in container["env"]:
        monkeypatch.setenv(variable["name"], variable["value"])
    options = parse(container["args"])

    assert (options.port, options.allow_host) == (service["spec"]["ports"][0]["port"], [service["metadata"]["name"]])
    assert os.environ["EXDATE_CONSOLE_PASSWORD"].startswith("${file:")


def test_the_asyncapi_file_is_in_step_with_the_schemas():
    document = yaml.safe_load((ROOT / "docs/asyncapi.yaml").read_text())
    assert document["channels"].keys() == MODELS.keys()
    for topic, channel in document["channels"].items():
        ((name, message),) = channel["messages"].items()
        assert (channel["address"], name) == (f"{{prefix}}{topic}", MODELS[topic].__name__)
        assert (ROOT / "docs" / message["payload"]["schema"]["$ref"]).samefile(ROOT / f"schemas/avro/{topic}.avsc")
    actions = {each["channel"]["$ref"].rpartition("/")[2]: each["action"] for each in document["operations"].values()}
    assert actions == {topic: "receive" if topic in INPUTS else "send" for topic in MODELS}


def test_every_link_in_the_manual_leads_somewhere():
    def anchors(page):
        headings = re.findall(r"^#+ (.*)", page.read_text(), re.MULTILINE)
        return {re.sub(r"[^\w -]", "", each).lower().replace(" ", "-") for each in headings}

    broken = []
    for page in (ROOT / "README.md", *(ROOT / "docs").glob("*.md")):
        for path, anchor in re.findall(r"\]\(([^)#]*)#?([^)]*)\)", page.read_text()):
            target = page.parent / path if path else page
            if not target.exists() or (anchor and anchor not in anchors(target)):
                broken.append((page.name, path, anchor))
    assert broken == []
