"""Carries batches through an MQTT 5 broker. It connects for a round, and queues nothing."""

import time
from collections import deque
from collections.abc import Callable, Iterable
from typing import Any

from paho.mqtt.enums import CallbackAPIVersion

from agent.base.errors import UserError
from agent.sync.batch import read_refusal
from agent.sync.credentials import LinkDown, client_context, connection_error, read_secret
from agent.sync.envelope import Refused, batch_id
from agent.sync.light_paho import Client, MQTTMessage, MQTTv5
from agent.sync.settings import Address, UplinkSettings, parse_url

_NO_SUBSCRIBERS, _NOT_AUTHORIZED, _BAD_PASSWORD = 0x10, 0x87, 0x86


def make_client(address: Address, settings: Any, username: str) -> Client:
    client = Client(CallbackAPIVersion.VERSION2, protocol=MQTTv5)
    password = read_secret(settings.password_file, settings.password_env)
    if password or settings.username:
        client.username_pw_set(settings.username or username, password or None)
    if address.secure:
        client.tls_set_context(client_context(settings.ca_file))
    return client


class MqttLine:
    def __init__(self, station: str, settings: UplinkSettings) -> None:
        self._station, self._settings = station, settings
        self._address = parse_url(settings.url)
        self._topic = f"{self._address.topic}/{station}"
        self._client: Client | None = None
        self._acks: dict[int, Any] = {}  # message id, or 0 for the connection -> reason code
        self._answers: deque[bytes] = deque(maxlen=32)
        self._largest = 1 << 28

    def connect(self) -> bool:
        """True if that took a new connection."""
        if self._client:
            return False
        client = make_client(self._address, self._settings, self._station)
        client.connect_timeout = self._settings.timeout
        client.on_connect, client.on_message = self._on_connect, self._on_message
        client.on_publish = lambda _c, _u, mid, reason, _p: self._acks.update({mid: reason})
        client.on_subscribe = lambda _c, _u, mid, reasons, _p: self._acks.update({mid: reasons[0]})
        self._acks.clear()
        keepalive_s = max(int(self._settings.timeout), 10)  # paho bounds the TLS handshake by it
        try:
            client.connect(self._address.host, self._address.port, keepalive_s)
        except OSError as error:
            raise connection_error(self._address, error) from None
        self._client = client
        self._accepted(0, "the connection")
        if self._settings.format == "batch":
            topic = f"{self._topic}/receipt"
            self._accepted(client.subscribe(topic)[1] or -1, f"the subscription to {topic}")
        return True

    def _on_connect(self, _c: Client, _u: Any, _f: Any, reason: Any, properties: Any) -> None:
        self._acks[0] = reason
        self._largest = getattr(properties, "MaximumPacketSize", self._largest)

    def _on_message(self, _client: Client, _user: Any, message: MQTTMessage) -> None:
        self._answers.append(bytes(message.payload))

    def publish(self, messages: Iterable[tuple[str, bytes]]) -> bool:
        """Returns when the broker has them all. False if nobody was subscribed."""
        assert self._client
        sent = {}
        for leaf, payload in messages:
            topic = f"{self._topic}/{leaf}"
            if len(payload) + len(topic.encode()) + 10 > self._largest:
                limit = f"the broker takes packets of {self._largest} bytes at most"
                raise Refused("too_large", limit)
            sent[self._client.publish(topic, payload, qos=1).mid] = topic
        reasons = [self._accepted(mid, f"a message on {topic}") for mid, topic in sent.items()]
        return _NO_SUBSCRIBERS not in reasons

    def exchange(self, data: bytes) -> bytes:
        """The broker's acknowledgement says nothing of the collector, so this awaits its answer."""
        self._answers.clear()
        if not self.publish([("batch", data)]):
            raise LinkDown(f"no collector is subscribed at {self._address}")
        wanted = batch_id(data)

        def answers() -> list[bytes]:
            return [answer for answer in self._answers if wanted.encode() in answer]

        self._await(answers, "no receipt came")
        answer = answers()[-1]
        if refusal := read_refusal(answer, wanted):
            raise refusal
        return answer

    def _accepted(self, mid: int, what: str) -> int:
        self._await(lambda: mid in self._acks, f"{what} was not acknowledged")
        reason = self._acks.pop(mid)
        if reason.is_failure:
            lasting = reason.value in (_NOT_AUTHORIZED, _BAD_PASSWORD)
            text = f"the broker at {self._address} refuses {what}: {reason}"
            raise UserError(text) if lasting else LinkDown(text)
        return int(reason.value)

    def _await(self, done: Callable[[], object], otherwise: str) -> None:
        assert self._client
        give_up_s = time.monotonic() + self._settings.timeout
        while not done():
            left_s = give_up_s - time.monotonic()
            if left_s <= 0:
                raise LinkDown(f"{otherwise} in time, at {self._address}")
            try:
                broken = bool(self._client.loop(min(left_s, 5.0)))
            except (OSError, ValueError, KeyError):  # paho's, for a reason code it does not expect
                broken = True
            if broken and not done():
                raise LinkDown(f"{otherwise}: the connection to {self._address} broke")

    def close(self) -> None:
        if client := self._client:
            self._client = None
            client.disconnect()
            if sock := client.socket():
                sock.close()
