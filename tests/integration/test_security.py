"""TLS, SASL/SCRAM and the ACLs of deploy/acls.csv, on a real broker."""

import csv
import shlex
import subprocess
from contextlib import closing

import pytest
from confluent_kafka.admin import AclBinding, AdminClient, AlterConfigOpType, ConfigEntry, ConfigResource

from tests.support.brokers import LocalCluster
from tests.support.deployment import Deployment
from tests.support.five_events import DEMO, INPUTS
from tests.support.java import ROOT, free_port, wait_for

pytestmark = pytest.mark.local_broker
PASSWORD = "correct-horse-staple"
LOGIN_MODULE = "org.apache.kafka.common.security.scram.ScramLoginModule required;"
ACLS = list(csv.DictReader((ROOT / "deploy/acls.csv").read_text().splitlines()))
ACLS_OF_1_1 = list(csv.DictReader((ROOT / "tests/data/format-2/acls.csv").read_text().splitlines()))
ACLS_OF_1_2 = list(csv.DictReader((ROOT / "tests/data/format-3/acls.csv").read_text().splitlines()))
LACKING = {"no-group": "group", "no-transactions": "transactional_id", "no-writes": "topic"}
"""Users with the service's ACLs, less the literal or only ones on one kind of resource."""


def bindings(user, rows):
    return [
        AclBinding(
            *(row["resource"].upper(), row["name"], row["pattern"].upper(), f"User:exdate-{user}", "*"),
            *(operation.replace("Configs", "_configs").upper(), "ALLOW"),
        )
        for row in rows
        for operation in row["operations"].split()
    ]


@pytest.fixture(scope="module")
def secured(java, tmp_path_factory):
    folder, port = tmp_path_factory.mktemp("secured"), free_port()
    for name in ("ca", "stranger"):
        options = shlex.split("-x509 -newkey rsa:2048 -nodes -subj /CN=test -addext subjectAltName=IP:127.0.0.1")
        subprocess.run(
            ["openssl", "req", *options, "-keyout", f"{name}.key", "-out", f"{name}.pem"],
            cwd=folder,
            check=True,
            capture_output=True,
        )
    (folder / "broker.pem").write_text((folder / "ca.key").read_text() + (folder / "ca.pem").read_text())
    users = {role: [row for row in ACLS if row["role"] == role] for role in {row["role"] for row in ACLS}}
    for user, resource in LACKING.items():
        users[user] = [row for row in users["service"] if row["resource"] != resource or row["name"] == "exdate."]
    users["publisher-of-1.1"] = [row for row in ACLS_OF_1_1 if row["role"] == "publisher"]
    users["installer-of-1.1"] = [row for row in ACLS_OF_1_1 if row["role"] == "installer"]
    users["service-of-1.2"] = [row for row in ACLS_OF_1_2 if row["role"] == "service"]
    settings = {
        "more.listeners": f",SASL_SSL://127.0.0.1:{port}",
        "listener.security.protocol.map": "PLAINTEXT:PLAINTEXT,SASL_SSL:SASL_SSL,CONTROLLER:PLAINTEXT",
        "sasl.enabled.mechanisms": "SCRAM-SHA-512",
        "listener.name.sasl_ssl.scram-sha-512.sasl.jaas.config": LOGIN_MODULE,
        "ssl.keystore.type": "PEM",
        "ssl.keystore.location": folder / "broker.pem",
        "authorizer.class.name": "org.apache.kafka.metadata.authorizer.StandardAuthorizer",
        "super.users": "User:ANONYMOUS",
    }
    accounts = [f"--add-scram=SCRAM-SHA-512=[name=exdate-{user},password={PASSWORD}]" for user in (*users, "nobody")]
    with LocalCluster(extra=settings, format_options=accounts) as cluster:
        admin = AdminClient({"bootstrap.servers": cluster.servers})
        for future in admin.create_acls(
            [each for user, rows in users.items() for each in bindings(user, rows)]
        ).values():
            future.result()
        with closing(Deployment(cluster.servers, folder, create=False, prefix="exdate.")) as kafka:

            def exdate(user, *arguments, password=PASSWORD, authority="ca.pem", code=0):
                text = (ROOT / "deploy/kafka.properties").read_text().replace("/etc/exdate", str(folder))
                (folder / "client").write_text(
                    text.replace("exdate-service", f"exdate-{user}").replace("ca.pem", authority)
                )
                (folder / "password").write_text(f"{password}\n")
                where = "--bootstrap-servers", f"127.0.0.1:{port}", "--kafka-config", folder / "client"
                done = kafka.exdate(*arguments, *where, code=code)
                assert password not in done.stdout + done.stderr
                return done

            exdate("installer", "topics", "create", "--partitions", 2)
            for path in (DEMO / name for name in INPUTS):
                exdate("publisher", "publish", path.stem, path)
            exdate.admin = admin
            yield exdate


@pytest.mark.parametrize("user", [*LACKING, "nobody"])
def test_a_missing_acl_is_named(secured, user):
    last_line = secured(user, "run", "--until-idle", code=2).stderr.splitlines()[-1]
    assert "an ACL is missing for" in last_line


def test_a_member_with_the_acls_of_release_1_2_says_that_one_is_missing(secured):
    last_line = secured("service-of-1.2", "run", "--until-idle", code=2).stderr.splitlines()[-1]
    assert "an ACL is missing for a topic" in last_line


def test_the_documented_acls_are_enough_for_each_role(secured, tmp_path):
    secured("service", "run", "--until-idle")

    assert "0 differences in" in secured("auditor", "audit").stdout
    assert "Due and not applied: none" in secured("auditor", "status").stdout
    assert "net cash" in secured("auditor", "explain", "--account", "MARKET-MAKER", "--event", "CA221021DE").stdout
    secured("auditor", "export", "--out", tmp_path)
    assert "ACL is missing" in secured("auditor", "publish", "events", DEMO / "events.json", code=2).stderr


def test_a_publisher_says_what_changes_unless_it_has_only_the_acls_of_release_1_1(secured):
    assert "Against what stands" in secured("publisher", "publish", "prices", DEMO / "prices.csv").stderr
    done = secured("publisher-of-1.1", "publish", "prices", DEMO / "prices.csv")
    assert "cannot say what this changes" in done.stderr and "to exdate.prices" in done.stdout


def test_an_installer_who_may_not_alter_a_topic_is_warned_and_goes_on(secured):
    old_setting = ConfigEntry("message.timestamp.type", "CreateTime", incremental_operation=AlterConfigOpType.SET)
    topic = ConfigResource("topic", "exdate.orders", incremental_configs=[old_setting])
    secured.admin.incremental_alter_configs([topic])[topic].result()
    wait_for(lambda: "AlterConfigs" in secured("installer-of-1.1", "topics", "create").stderr, "the warning")
    assert "updated exdate.orders" in secured("installer", "topics", "create").stdout


def test_an_approver_releases_cash_and_nobody_else_can(secured, tmp_path):
    secured("service", "run", "--until-idle")
    secured("installer", "topics", "create", "--require-approval")
    (tmp_path / "close.csv").write_text("date,isin,market,close,currency\n2022-12-16,DE0007664039,XETR,137.9,EUR\n")
    secured("publisher", "publish", "prices", tmp_path / "close.csv")
    secured("publisher", "publish", "positions", DEMO / "positions.csv", "--snapshot", "house")
    secured("service", "run", "--until-idle")
    approve = shlex.split(secured("approver", "preview", "--event", "CA221021DE").stdout.rpartition("approval: ")[2])[
        1:
    ]

    approve[approve.index("NAME")] = "Ann"

    for user in ("publisher", "service", "auditor"):
        assert "ACL is missing" in secured(user, *approve, code=2).stderr
    assert "DUE" in secured("auditor", "status", code=1).stdout
    secured("approver", *approve)
    secured("service", "run", "--until-idle")
    secured("auditor", "status")
    assert ",CA221021DE,XEUE,MARKET-MAKER,EUR," in secured("ledger", "postings").stdout
    assert "ACL is missing" in secured("ledger", "status", code=2).stderr


@pytest.mark.parametrize(
    ("wrong", "cause"),
    [
        ({"password": "wrong-battery"}, "invalid credentials"),
        ({"authority": "stranger.pem"}, "certificate verify failed"),
    ],
    ids=["password", "authority"],
)
def test_wrong_credentials_give_one_line(secured, wrong, cause):
    (line,) = secured("service", "run", code=2, **wrong).stderr.splitlines()
    assert cause in line
