"""`make demo-kafka`: the demo's model and data, through a real broker and the real daemon."""

import json
import subprocess
import sys
from pathlib import Path

from tests.support.broker import running_broker
from tests.support.daemons import Site

FOLDER = Path("frscn-demo").resolve()


def frscn(*arguments):
    subprocess.run([sys.executable, "-m", "frscn_stream", *arguments], check=True)


def main():
    frscn("demo", "--out", FOLDER)
    rows = len((FOLDER / "live.csv").read_text().splitlines()) - 2
    print("\nStarting Apache Kafka on loopback ...", flush=True)
    with running_broker() as broker, Site(broker, broker.folder) as site:
        site.create(site.readings)
        site.configure({"butane": FOLDER / "butane.frscn"})
        daemon = site.start().ready()
        print(f"The daemon is up, with metrics on http://{daemon.address}/metrics", flush=True)
        destination = ["--bootstrap-servers", broker.address, "--topic", site.readings]
        frscn("publish", FOLDER / "live.csv", *destination, "--asset", "column-1", "--rate", "500")
        records = site.reader().wait_for(rows)
        print(f"\n{len(records):,} predictions came back. The last:")
        print(json.dumps(json.loads(records[-1].value)), "", sep="\n")
        shown = ("frscn_nrmse", "frscn_last_label_nrmse", "frscn_labels_total", "frscn_promotions")
        print(
            *(line for line in daemon.get("/metrics")[1].splitlines() if line.startswith(shown)),
            sep="\n",
        )
        sys.exit(daemon.stop())


if __name__ == "__main__":
    main()
