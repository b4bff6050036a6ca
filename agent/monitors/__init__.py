"""One file a job. Each module in MONITORS has a `Settings` and a `Monitor`."""

MONITORS = {
    "dlm": "agent.monitors.dlm.monitor",
    "hst": "agent.monitors.hst.monitor",
    "scour": "agent.monitors.scour.monitor",
    "river": "agent.monitors.river.monitor",
}
