"""Each transport under kills, cuts, lost acknowledgements and repeats: none lost, none doubled."""

import tempfile
from pathlib import Path

from tests.fleet.fault_run import fault_run
from tests.fleet.servers import postgresql

ROUNDS = 20


def main():
    print(
        "| Transport | Database | Faults | Events | Scans | Lost or doubled |\n" + "|---" * 6 + "|"
    )
    with postgresql(durable=True) as server:
        for transport in ("https", "mqtt", "bundle"):
            for name, database in (("SQLite", None), ("PostgreSQL", server.new_database())):
                with tempfile.TemporaryDirectory() as folder:
                    # It raises unless the two hold the very same records.
                    counts = fault_run(Path(folder), transport, ROUNDS, database)
                events, scans = counts.pop("events"), counts.pop("scans")
                faults = ", ".join(f"{count} {fault}" for fault, count in sorted(counts.items()))
                print(f"| {transport} | {name} | {faults} | {events} | {scans} | 0 |", flush=True)


if __name__ == "__main__":
    main()
