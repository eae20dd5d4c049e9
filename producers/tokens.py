"""Signing in with OAUTHBEARER, where a command gives the token, as MSK's IAM needs."""

import json
import shlex
import subprocess
from base64 import urlsafe_b64decode
from collections.abc import Mapping
from contextlib import suppress
from functools import cache
from threading import Lock
from time import time
from typing import NamedTuple

from ..schemas.errors import ExdateError, quoted

TOKEN_COMMAND = "sasl.oauthbearer.token.command"
"""A property of exdate's own, which librdkafka never sees."""
_COMMAND_SECONDS = 8
_USUAL_LIFE_SECONDS = 300
_MAX_TOKEN_CHARACTERS = 100_000


class Token(NamedTuple):
    value: str
    expires_at: float


class TokenCommand:
    """Runs the command when a token is needed. All of a process's clients share each token for half of its life."""

    def __init__(self, command: str) -> None:
        try:
            self._words = shlex.split(command)
        except ValueError as error:
            raise ExdateError(f"{TOKEN_COMMAND}: {error}") from None
        self._lock = Lock()
        self._token = Token("", 0)
        self._renew_at = 0.0

    def __call__(self, _config: str | None = None) -> tuple[str, float]:
        """This is librdkafka's `oauth_cb`. Raises `ExdateError`, which never quotes what the command printed."""
        with self._lock:
            if time() >= self._renew_at:
                self._token = _token_in(self._run())
                self._renew_at = (time() + self._token.expires_at) / 2
            return self._token.value, self._token.expires_at

    def _run(self) -> str:
        try:
            done = subprocess.run(
                self._words, capture_output=True, stdin=subprocess.DEVNULL, timeout=_COMMAND_SECONDS, check=False
            )
        except OSError as error:
            raise ExdateError(f"{TOKEN_COMMAND}: cannot run {quoted(self._words[0])}: {error.strerror}") from None
        except subprocess.TimeoutExpired:
            raise ExdateError(f"{TOKEN_COMMAND} gave no token in {_COMMAND_SECONDS} s") from None
        if done.returncode:
            last_words = done.stderr.decode(errors="replace").strip().rpartition("\n")[2]
            raise ExdateError(f"{TOKEN_COMMAND} exited with {done.returncode}: {quoted(last_words)}")
        return done.stdout.decode(errors="replace").strip()


@cache
def token_command(command: str) -> TokenCommand:
    """The one source of tokens for a command."""
    return TokenCommand(command)


def check_sign_in(properties: Mapping[str, str]) -> None:
    """Refuses a way of signing in that cannot work, which the broker would only answer with silence."""
    mechanism = (properties.get("sasl.mechanism") or properties.get("sasl.mechanisms") or "").upper()
    command = properties.get(TOKEN_COMMAND, "").strip()
    if mechanism == "AWS_MSK_IAM":
        raise ExdateError(f"AWS_MSK_IAM is Java's alone; set sasl.mechanism=OAUTHBEARER and {TOKEN_COMMAND}")
    if TOKEN_COMMAND in properties and not (command and mechanism == "OAUTHBEARER"):
        raise ExdateError(f"{TOKEN_COMMAND} needs a command, and sasl.mechanism=OAUTHBEARER")
    has_its_own = properties.get("sasl.oauthbearer.method", "").lower() == "oidc"
    is_for_testing = properties.get("enable.sasl.oauthbearer.unsecure.jwt", "").lower() == "true"
    if command:
        token_command(command)()
    elif mechanism == "OAUTHBEARER" and not (has_its_own or is_for_testing):
        raise ExdateError(
            f"OAUTHBEARER has no source of tokens; set {TOKEN_COMMAND} to a command that prints one, or set "
            "sasl.oauthbearer.method=oidc"
        )


def _token_in(printed: str) -> Token:
    """A bare token, or JSON with `access_token` and perhaps `expires_in`."""
    value = printed
    life = None
    with suppress(ValueError, TypeError, KeyError, RecursionError):
        document = json.loads(printed)
        value = str(document["access_token"])
        life = int(document["expires_in"])
    if len(value.split()) != 1 or value.startswith("{") or len(value) > _MAX_TOKEN_CHARACTERS:
        raise ExdateError(f"{TOKEN_COMMAND} must print a token alone, or JSON with access_token and expires_in")
    expires_at = time() + life if life is not None else _claimed_expiry(value) or time() + _USUAL_LIFE_SECONDS
    if expires_at <= time():
        raise ExdateError(f"{TOKEN_COMMAND} printed a token that has expired")
    return Token(value, expires_at)


def _claimed_expiry(token: str) -> int | None:
    """A JSON web token says when it ends."""
    with suppress(ValueError, TypeError, KeyError, IndexError, RecursionError):
        return int(json.loads(urlsafe_b64decode(token.split(".")[1] + "=="))["exp"])
    return None
