"""The [sync] section: where records go."""

import os
from collections.abc import Callable
from typing import Annotated, Any, Literal, NamedTuple, TypeVar
from urllib.parse import urlsplit

from drivers.settings import Between, Seconds, SettingError

T = TypeVar("T")
_PORTS = {"https": 443, "http": 80, "mqtts": 8883, "mqtt": 1883}


class Address(NamedTuple):
    scheme: str
    host: str
    port: int
    path: str  # with the query; it may be a secret, so messages leave it out

    @property
    def secure(self) -> bool:
        return self.scheme.endswith("s")

    @property
    def topic(self) -> str:
        return self.path.strip("/") or "gaugehouse"

    def __str__(self) -> str:
        return f"[{self.host}]:{self.port}" if ":" in self.host else f"{self.host}:{self.port}"


def parse_url(url: str, schemes: tuple[str, ...] = tuple(_PORTS)) -> Address:
    try:
        parts = urlsplit(url)
        port, host = parts.port, parts.hostname or ""
        host.encode("idna")
    except ValueError:
        raise SettingError("its host or port is not valid", "url") from None
    if parts.scheme not in schemes or not host:
        starts = " or ".join(f"{scheme}://" for scheme in schemes)
        raise SettingError(f"must start with {starts} and a host", "url")
    if "@" in parts.netloc:
        raise SettingError("must hold no user or password; secrets have keys of their own", "url")
    path = parts.path + (f"?{parts.query}" if parts.query else "")
    banned = " #+$" if parts.scheme.startswith("mqtt") else " #"
    if not (url.isprintable() and path.isascii()) or set(url) & set(banned):
        raise SettingError(f"must be plain ASCII, without a space or any of{banned}", "url")
    return Address(parts.scheme, host, port or _PORTS[parts.scheme], path)


class UplinkSettings(NamedTuple):
    url: str = ""  # none: bundles only
    format: Literal["batch", "json"] = "batch"
    token_file: str = ""
    token_env: str = ""
    ca_file: str = ""
    username: str = ""
    password_file: str = ""
    password_env: str = ""
    every: Annotated[Seconds, Between(0.1, 31 * 86400)] | None = None
    timeout: Annotated[Seconds, Between(0.1, 3600)] = 60.0
    daily_budget_mb: Annotated[float, Between(0.05, 1e6)] | None = None
    alarm_after: Seconds = 6 * 3600.0

    def check(self) -> None:
        scheme = parse_url(self.url).scheme if self.url else ""
        check_secrets(self, scheme, "token", "password")
        if not scheme.startswith("mqtt"):
            for key in ("format", "username", "password_file", "password_env"):
                if getattr(self, key) != self._field_defaults[key]:
                    raise SettingError("is for an mqtt:// or mqtts:// url only", key)
        if self.format == "batch" and not (self.token_file or self.token_env):
            raise SettingError(
                "token_file or token_env is required; `gaugehouse collect --enroll` makes the token"
            )

    @property
    def every_s(self) -> float:
        return self.every or (3600.0 if self.format == "batch" else 60.0)


def check_secrets(settings: Any, scheme: str, *secrets: str) -> None:
    for secret in secrets:
        if getattr(settings, f"{secret}_file") and getattr(settings, f"{secret}_env"):
            raise SettingError(f"give either this or {secret}_file", f"{secret}_env")
    if settings.ca_file and not scheme.endswith("s"):
        raise SettingError("is for a url with TLS only", "ca_file")


def with_paths(settings: T, resolve: Callable[[str], str]) -> T:
    """Makes its paths absolute. A bare program name is left for PATH."""
    given: Any = settings
    found = {k: resolve(v) for k, v in given._asdict().items() if k.endswith("_file") and v}
    command = getattr(given, "command", ())
    if command and os.sep in command[0]:
        given = given._replace(command=(resolve(command[0]), *command[1:]))
    result: T = given._replace(**found)
    return result
