"""POST over one kept connection, for the uplink and for webhooks. Redirects are not followed."""

import http.client
from collections.abc import Mapping
from typing import NamedTuple

from agent.sync.credentials import client_context, connection_error
from agent.sync.settings import Address

_MAX_ANSWER_BYTES = 4096


class Answer(NamedTuple):
    status: int
    body: bytes

    def __str__(self) -> str:
        return f"{self.status} {http.client.responses.get(self.status, '')}".strip()


class HttpClient:
    def __init__(self, address: Address, ca_file: str, timeout_s: float) -> None:
        self.address, self._ca_file, self._timeout_s = address, ca_file, timeout_s
        self._connection: http.client.HTTPConnection | None = None

    def connect(self) -> bool:
        """True if that took a new connection."""
        if self._connection and self._connection.sock:
            return False
        host, port, timeout_s = self.address.host, self.address.port, self._timeout_s
        if self.address.secure:
            context = client_context(self._ca_file)
            self._connection = http.client.HTTPSConnection(
                host, port, timeout=timeout_s, context=context
            )
        else:
            self._connection = http.client.HTTPConnection(host, port, timeout_s)
        try:
            self._connection.connect()
        except OSError as error:
            self.close()
            raise connection_error(self.address, error) from None
        return True

    def post(self, path: str, body: bytes, headers: Mapping[str, str | bytes]) -> Answer:
        self.connect()
        assert self._connection
        try:
            self._connection.request("POST", path, body, headers)
            with self._connection.getresponse() as response:
                answer = Answer(response.status, response.read(_MAX_ANSWER_BYTES))
                if not response.isclosed():  # the rest would be taken for the next answer
                    self.close()
        except (OSError, http.client.HTTPException) as error:
            self.close()
            raise connection_error(self.address, error) from None
        return answer

    def close(self) -> None:
        if self._connection:
            self._connection.close()
            self._connection = None
