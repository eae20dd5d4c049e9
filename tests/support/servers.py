"""A real schema registry, PostgreSQL, Kafka Connect and nginx, each a process on loopback."""

import csv
import hashlib
import os
import shutil
import subprocess
import tarfile
import tempfile
from contextlib import contextmanager
from pathlib import Path
from urllib.request import urlopen

from filelock import FileLock

from tests.support.java import QUICK_JVM, ROOT, dependencies, free_port, wait_for

DATABASE = ROOT / "deploy/database"


def answers(url):
    try:
        with urlopen(url, timeout=5) as answer:
            return answer.status == 200
    except OSError:
        return False


def unpacked_registry(folder):
    """The folder with the registry's jar."""
    with tarfile.open(next(dependencies(ROOT / ".ci/images/registry/pom.xml").glob("*.tar.gz"))) as archive:
        archive.extractall(folder, filter="data")
    return next(Path(folder).rglob("*runner.jar")).parent


@contextmanager
def schema_registry(folder):
    """Its process, with `url` for Confluent's API and `own_url` for Apicurio's."""
    port = free_port()
    options = "-Dquarkus.http.host=127.0.0.1", f"-Dquarkus.http.port={port}"
    jar = next(unpacked_registry(folder).glob("*runner.jar"))
    process = subprocess.Popen(["java", *QUICK_JVM, *options, "-jar", jar], stdout=subprocess.DEVNULL)
    process.url = f"http://127.0.0.1:{port}/apis/ccompat/v6"
    process.own_url = f"http://127.0.0.1:{port}/apis/registry/v2"
    try:
        wait_for(lambda: answers(f"{process.url}/subjects"), "the registry", 120)
        yield process
    finally:
        process.kill()
        process.wait()


def postgres_programs():
    return max(Path("/usr/lib/postgresql").glob("*/bin"), default=None)


class Postgres:
    def __init__(self):
        self.folder = Path(tempfile.mkdtemp(prefix="exdate-postgres-"))
        self.port = free_port()
        self.command = [postgres_programs() / "psql", "-X", "-q", "-v", "ON_ERROR_STOP=1", "-h", "127.0.0.1"]
        self.command += ["-p", str(self.port), "-U", "postgres"]

    def __enter__(self):
        how = {"cwd": self.folder, "stdout": subprocess.DEVNULL, "stderr": subprocess.DEVNULL}
        if os.geteuid() == 0:  # PostgreSQL refuses to run as root.
            shutil.chown(self.folder, "nobody")
            how["user"] = "nobody"
        data = self.folder / "data"
        options = ["-D", data, "-U", "postgres", "--auth=trust", "--encoding=UTF8", "--no-sync"]
        subprocess.run([postgres_programs() / "initdb", *options], check=True, **how)
        options = ["-D", data, "-h", "127.0.0.1", "-p", str(self.port), "-k", self.folder, "-F"]
        self._process = subprocess.Popen([postgres_programs() / "postgres", *options], **how)
        wait_for(lambda: subprocess.run([*self.command, "-c", ""], capture_output=True).returncode == 0, "PostgreSQL")
        return self

    def __exit__(self, *_):
        self._process.send_signal(2)
        self._process.wait(30)
        shutil.rmtree(self.folder)

    def psql(self, *arguments):
        done = subprocess.run([*self.command, *map(str, arguments)], capture_output=True, text=True)
        assert done.returncode == 0, done.stderr
        return done.stdout

    def rows(self, query):
        return list(csv.DictReader(self.psql("--csv", "-c", query).splitlines()))


def fetched_connect():
    sources = sorted([*DATABASE.glob("*/pom.xml"), DATABASE / "fetch-connect"])
    home = ROOT / "build/maven"
    folder = home / f"connect-{hashlib.sha256(b''.join(map(Path.read_bytes, sources))).hexdigest()[:12]}"
    with FileLock(home / "lock"):
        if not folder.exists():
            partial = folder.with_suffix(".partial")
            shutil.rmtree(partial, ignore_errors=True)
            subprocess.run([DATABASE / "fetch-connect", partial], check=True, capture_output=True)
            partial.rename(folder)
    return folder


class Connect:
    """The shipped worker and sinks, started by the shipped script."""

    def __init__(self, servers, registry, postgres, folder):
        self.log = Path(folder) / "connect.log"
        self._process = None
        self._environment = os.environ | {
            "EXDATE_BOOTSTRAP_SERVERS": servers,
            "APICURIO_URL": registry.own_url,
            "DATABASE_URL": f"jdbc:postgresql://127.0.0.1:{postgres.port}/postgres",
            "DATABASE_USER": "postgres",
            "DATABASE_PASSWORD": "unused",
            "CONNECT_PORT": str(free_port()),
            "CONNECT_SCRATCH": str(folder),
            "JAVA_OPTIONS": " ".join(QUICK_JVM),
        }

    def start(self, prefix):
        with self.log.open("a") as log:
            environment = self._environment | {"EXDATE_TOPIC_PREFIX": prefix}
            command = [DATABASE / "start-connect", fetched_connect()]
            self._process = subprocess.Popen(command, env=environment, stdout=log, stderr=log)

    def kill(self):
        if self._process:
            self._process.kill()
            self._process.wait()


NGINX = """
daemon off; master_process off; pid {folder}/pid; error_log stderr;
events {{}}
http {{
    access_log off;
    client_body_temp_path {folder}; proxy_temp_path {folder}; fastcgi_temp_path {folder};
    uwsgi_temp_path {folder}; scgi_temp_path {folder};
    server {{
        listen 127.0.0.1:{port};
        {location}
    }}
}}
"""


@contextmanager
def sign_on_proxy(folder, console_port, names):
    """nginx with the manual's own settings. It reaches the console from 127.0.0.2. Each password is its user's name."""
    folder.mkdir()
    port = free_port()
    location = (ROOT / "docs/console.md").read_text().split("```nginx")[1].split("```")[0]
    location = location.replace("/etc/nginx/exdate.users", f"{folder}/users")
    location = location.replace("127.0.0.1:8642;", f"127.0.0.1:{console_port}; proxy_bind 127.0.0.2;")
    (folder / "users").write_text("".join(f"{name}:{{PLAIN}}{name}\n" for name in names))
    (folder / "nginx.conf").write_text(NGINX.format(folder=folder, port=port, location=location))
    with subprocess.Popen([nginx_program(), "-e", "stderr", "-c", folder / "nginx.conf"]) as process:
        try:
            wait_for((folder / "pid").exists, "nginx")
            yield f"http://127.0.0.1:{port}/"
        finally:
            process.terminate()


def nginx_program():
    return shutil.which("nginx") or shutil.which("nginx", path="/usr/sbin")
