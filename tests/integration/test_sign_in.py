"""OAUTHBEARER on a real broker, which takes unsigned tokens, with the token from a command."""

import sys
from contextlib import closing

import pytest

from tests.support import build
from tests.support.brokers import LocalCluster
from tests.support.deployment import IMPATIENT, Deployment
from tests.support.java import free_port, wait_for

pytestmark = pytest.mark.local_broker
LOGIN_MODULE = (
    'org.apache.kafka.common.security.oauthbearer.OAuthBearerLoginModule required unsecuredLoginStringClaim_sub="k";'
)
PRINTS_A_TOKEN = """
import base64, json, sys, time
parts = {"alg": "none"}, {"sub": "exdate", "iat": int(time.time()), "exp": int(time.time()) + 8}
print(".".join(base64.urlsafe_b64encode(json.dumps(each).encode()).decode().rstrip("=") for each in parts) + ".")
open(sys.argv[0] + ".runs", "a").write(".")
"""


def test_a_member_signs_in_with_a_commands_token_and_renews_it(java, tmp_path):
    port = free_port()
    settings = {
        "more.listeners": f",SASL_PLAINTEXT://127.0.0.1:{port}",
        "listener.security.protocol.map": "PLAINTEXT:PLAINTEXT,SASL_PLAINTEXT:SASL_PLAINTEXT,CONTROLLER:PLAINTEXT",
        "sasl.enabled.mechanisms": "OAUTHBEARER",
        "listener.name.sasl_plaintext.oauthbearer.sasl.jaas.config": LOGIN_MODULE,
        "connections.max.reauth.ms": 60_000,
    }
    (tmp_path / "token.py").write_text(PRINTS_A_TOKEN)
    signed_in = {
        "security.protocol": "SASL_PLAINTEXT",
        "sasl.mechanism": "OAUTHBEARER",
        "sasl.oauthbearer.token.command": f"{sys.executable} -I {tmp_path / 'token.py'}",
    }
    (tmp_path / "client").write_text("".join(f"{name}={value}\n" for name, value in signed_in.items()))
    where = "--bootstrap-servers", f"127.0.0.1:{port}"
    with LocalCluster(extra=settings) as cluster, closing(Deployment(cluster.servers, tmp_path, create=False)) as kafka:
        kafka.exdate("topics", "create", "--partitions", 1, *where, "--kafka-config", tmp_path / "client")
        kafka.start(*where, properties=IMPATIENT | signed_in).wait_for("assigned")
        runs = len((tmp_path / "token.py.runs").read_text())
        wait_for(lambda: len((tmp_path / "token.py.runs").read_text()) >= runs + 2, "the first token to expire")

        kafka.send(build.event(), build.close(), build.position()).wait_until_idle()

        assert [str(each.amount) for each in kafka.records("payments")] == ["10.8"]
        kafka.exdate("audit", *where, "--kafka-config", tmp_path / "client")
