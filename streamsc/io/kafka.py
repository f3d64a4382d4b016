"""What reading and writing Kafka share: the address, and client settings that stay secret."""

import logging
import re
from collections.abc import Callable
from typing import Any

from streamsc.errors import SettingError
from streamsc.io.uris import shown

# Settings whose values may be shown. Any other may be a secret.
_PLAIN = ("security.protocol", "sasl.mechanism", "sasl.mechanisms", "auto.offset.reset")


def library() -> Any:
    try:
        import confluent_kafka
    except ImportError:
        raise SettingError(
            "Kafka needs confluent-kafka. Install streamsc with its `kafka` extra, or run: "
            "pip install confluent-kafka"
        ) from None
    return confluent_kafka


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
        self.settings = {} if config is None else _read(config)
        self._config = config

    def make(
        self,
        kind: str,
        defaults: dict[str, Any],
        fixed: dict[str, Any],
        on_error: Callable[[Any], None],
    ) -> Any:
        """A Consumer or a Producer. The file overrides `defaults`, but not `fixed`."""
        kafka, quiet = library(), logging.Logger("streamsc.kafka")
        quiet.disabled = True  # Its lines may quote settings.
        own = {"bootstrap.servers": self.servers, "error_cb": on_error, "logger": quiet}
        try:
            return getattr(kafka, kind)(
                {"enable.metrics.push": False} | defaults | self.settings | fixed | own
            )
        except (kafka.KafkaException, ValueError, TypeError) as error:
            raise SettingError(
                f"The settings in {self._config} are refused: {self.words(error)}"
            ) from None

    def words(self, error: Any) -> str:
        """What an error says, without any value from the file."""
        inner = error.args[0] if isinstance(error, Exception) and error.args else error
        text = str(inner.str() if hasattr(inner, "str") else inner)
        values = [value for name, value in self.settings.items() if name not in _PLAIN and value]
        for value in sorted(values, key=len, reverse=True):
            text = re.sub(rf"(?<![^\W_]){re.escape(value)}(?![^\W_])", "…", text)
        return text


def _read(path: str) -> dict[str, str]:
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
            if not equals or not re.fullmatch(r"[a-z_]+(\.[a-z0-9_]+)+|debug|acks|retries", name):
                raise SettingError(
                    f"Line {number} of {path} is not of the form some.setting=value."
                )
            settings[name] = value
    return settings
