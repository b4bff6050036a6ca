"""A folder for each model. The module named here has its `Monitor`; see contract.py."""

MONITORS = {
    "dlm": "agent.monitors.dlm.monitor",  # the first is the default of `replay` and `fit`
    "hst": "agent.monitors.hst.monitor",
    "scour": "agent.monitors.scour.monitor",
    "river": "agent.monitors.river.monitor",
}
