"""The embankment example, from `init` to the office, with the real commands as processes."""

import json

from tests.fleet.parties import Office, toml
from tests.fleet.servers import gaugehouse, held_port, until


def test_a_leak_and_a_high_standpipe_are_alarms_in_the_office(tmp_path, cli):
    config = tmp_path / "site" / "config.toml"

    def station(*argv):
        result = cli(*argv, "-c", config)
        assert result.status == 0, result.err
        return result

    def at_office():
        (status,) = json.loads(cli("status", "--json", "-c", office.config).out)["stations"]
        return {alarm["alarm"] for alarm in status["alarms"] if alarm["active"]}

    station("init", "embankment")
    with held_port() as port:
        office = Office(tmp_path / "office", listen=f"127.0.0.1:{port}")
        (config.parent / "token").write_text(office.enroll("long-bank"))
        uplink = toml("sync.office", url=f"http://127.0.0.1:{port}", token_file="token")
        quick = 'every = "200ms"\nstale_after = "1min"'
        config.write_text(config.read_text().replace('every = "10s"', quick) + uplink)
        with (
            office.start() as collector,
            gaugehouse(tmp_path / "sim.log", "sim", "--speed", "100", "-c", config) as sim,
        ):
            sim.wait_for("ready")
            assert "is watching" in station("import", config.parent / "sim-field-book.csv").err
            collector.wait_for("collecting at")
            with gaugehouse(tmp_path / "run.log", "run", "-c", config):
                collector.wait_for("seepage_high.limit raised")
                assert "unlikely" in station("enter", "dip", "5.2").err
                until(lambda: "standpipe_high.limit" in at_office(), "the reading is an alarm")
            station("sync")
    assert "seepage_high.limit" in at_office()
    stored = cli("export", "-c", office.config).rows()
    assert stored == station("export").rows()
    assert [row["standpipe"] for row in stored if row["dip"]][-1] == "446.8"
