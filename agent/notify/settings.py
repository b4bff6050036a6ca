"""The [notify] section: who is told of alarms."""

from typing import Annotated, Literal, NamedTuple

from agent.sync.settings import check_secrets, parse_url
from drivers.settings import Between, Seconds, SettingError

ALARM_AFTER_S = 600.0  # for which a notifier may be out of reach

Action = Literal["raised", "escalated", "eased", "cleared", "acknowledged", "shelved", "unshelved"]


class NotifySettings(NamedTuple):
    url: str = ""
    format: Literal["json", "text"] = "json"
    token_file: str = ""
    token_env: str = ""
    ca_file: str = ""
    command: tuple[str, ...] = ()
    severity: Literal["warning", "critical"] = "warning"
    on: tuple[Action, ...] = ("raised", "escalated", "eased", "cleared", "unshelved")
    timeout: Annotated[Seconds, Between(0.1, 3600)] = 30.0

    def check(self) -> None:
        if bool(self.url) == bool(self.command):
            raise SettingError("give either url or command")
        check_secrets(
            self, parse_url(self.url, ("https", "http")).scheme if self.url else "", "token"
        )
        if self.command and (self.token_file or self.token_env):
            raise SettingError("a token is for a url only")
