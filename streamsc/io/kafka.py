"""What reading and writing Kafka share: the address, secret settings, faults, and keys as text."""

import contextlib
import logging
import re
from typing import Any

from streamsc.errors import SettingError
from streamsc.io.uris import shown

# Settings whose values may be shown. Any other may be a secret.
_PLAIN = ("security.protocol", "sasl.mechanism", "sasl.mechanisms", "auto.offset.reset")
_DEFAULTS = {"enable.metrics.push": False, "reconnect.backoff.max.ms": 2000}
# The client also reports a connection that breaks during the login as a failed authentication.
_BROKEN_LOGIN = re.compile(r"Local: (Broker transport failure|Timed out|Broker handle destroyed)")
_HEX_KEY = re.compile(r"\\x(?:[0-9a-f]{2})+")


def library() -> Any:
    try:
        import confluent_kafka
        import confluent_kafka.admin
    except ImportError:
        raise SettingError(
            "Kafka needs confluent-kafka. Install streamsc with its `kafka` extra, or run: "
            "pip install confluent-kafka"
        ) from None
    return confluent_kafka


class Faults:
    """A client's error callback. It tells refusals from faults that waiting may cure."""

    def __init__(self) -> None:
        #: The error after which trying again is useless, such as a wrong password.
        self.refusal: Any = None
        #: The latest other error, until its reader clears it.
        self.latest: Any = None

    def __call__(self, error: Any) -> None:
        codes, code, text = library().KafkaError, error.code(), error.str()
        if (
            error.fatal()
            or (code == codes._AUTHENTICATION and not _BROKEN_LOGIN.search(text))
            or (code == codes._SSL and "certificate verify failed" in text)
        ):
            self.refusal = error
        elif code != codes._ALL_BROKERS_DOWN or self.latest is None:  # That one gives no cause.
            self.latest = error


class Client:
    """A topic's address, kafka://HOST:PORT/TOPIC, with the settings in a file of NAME=VALUE."""

    def __init__(self, location: str, config: str | None) -> None:
        found = re.fullmatch(r"kafka://([^/@?]+)/([\w.-]{1,249})/?", location, re.ASCII)
        if not found:
            raise SettingError(
                f"{shown(location)} must have the form kafka://HOST:PORT/TOPIC. Passwords and "
                "other settings go in the file of --kafka-config."
            )
        self.servers, self.topic = found[1], found[2]
        lines = {} if config is None else _read(config)
        self.settings = dict(lines.values())
        self._line_of = {name: number for number, (name, _) in lines.items()}
        self._config = config
        #: What went wrong in any of the connections that `make` has made.
        self.faults = Faults()

    def make(self, kind: type, defaults: dict[str, Any], fixed: dict[str, Any]) -> Any:
        """A Consumer, Producer or AdminClient. The file overrides `defaults`, but not `fixed`."""
        quiet = logging.Logger("streamsc.kafka")
        quiet.disabled = True  # Its lines may quote settings.
        wiring = {"bootstrap.servers": self.servers, "error_cb": self.faults, "logger": quiet}
        try:
            return kind(_DEFAULTS | defaults | self.settings | fixed | wiring)
        except (library().KafkaException, ValueError, TypeError) as error:
            reason = self.words(error)
            unknown = re.search(r'No such configuration property: "(.*)"', _text(error))
            if unknown and unknown[1] in self._line_of:  # The line may be a stray secret.
                reason = f"line {self._line_of[unknown[1]]} names no setting of librdkafka."
            raise SettingError(f"The settings in {self._config} are refused: {reason}") from None

    def words(self, error: Any) -> str:
        """What an error says, without any value from the file."""
        text = _text(error)
        values = [value for name, value in self.settings.items() if name not in _PLAIN and value]
        for value in sorted(values, key=len, reverse=True):
            text = re.sub(rf"(?<![^\W_]){re.escape(value)}(?![^\W_])", "…", text)
        return text

    def refusal(self) -> str | None:
        """Why the broker and this client will not talk, with the remedy, if that is so."""
        if (error := self.faults.refusal) is None:
            return None
        codes = library().KafkaError
        check = {
            codes._AUTHENTICATION: "sasl.username, sasl.password and sasl.mechanism",
            codes._SSL: "the broker's name and ssl.ca.location",
        }.get(error.code())
        return f"{self.words(error)}." + (f" Check {check} in {self._config}." if check else "")


def key_as_text(key: bytes) -> str:
    r"""A key's UTF-8 text, or else \x and its bytes in hex. No two keys get the same text."""
    with contextlib.suppress(UnicodeDecodeError):
        if not _HEX_KEY.fullmatch(text := key.decode()):
            return text
    return rf"\x{key.hex()}"


def key_as_bytes(text: str) -> bytes:
    """The inverse of `key_as_text`."""
    return bytes.fromhex(text[2:]) if _HEX_KEY.fullmatch(text) else text.encode()


def _text(error: Any) -> str:
    inner = error.args[0] if isinstance(error, Exception) and error.args else error
    return str(inner.str() if hasattr(inner, "str") else inner)


def _read(path: str) -> dict[int, tuple[str, str]]:
    """The name and value of each setting, by the number of its line."""
    try:
        with open(path, encoding="utf-8-sig") as file:
            lines = file.read().splitlines()
    except (OSError, UnicodeError) as error:
        reason = error.strerror if isinstance(error, OSError) else "it is not UTF-8"
        raise SettingError(f"Cannot read --kafka-config {path}: {reason}.") from None
    settings = {}
    for number, line in enumerate(map(str.strip, lines), 1):
        name, equals, value = (part.strip() for part in line.partition("="))
        if line and not line.startswith("#"):
            if not equals or not re.fullmatch(r"[a-z0-9_.]{1,100}", name):
                raise SettingError(
                    f"Line {number} of {path} is not of the form some.setting=value."
                )
            settings[number] = name, value
    return settings
