"""Accidents mixed with kills, from a seed. `make soak` runs 200 of them, and `make test` a few."""

import os
import random
import signal
import threading
import time

from kafka import OffsetSpec, TopicPartition

from frscn_stream.daemon.kafka.topics import offsets_at
from tests.support.cluster import Cluster
from tests.support.daemons import Site
from tests.support.feeds import by_asset, fleet, undisturbed

FAULTS, SEED = int(os.environ.get("FRSCN_FAULTS", "6")), int(os.environ.get("FRSCN_SEED", "1"))


class Faults:
    """Each public method is a fault. It strikes while the next share of the messages is sent."""

    def __init__(self, site, model, messages, rng):
        self._site, self._model, self._messages, self._rng = site, model, messages, rng
        self._sent, self._partitions, self._sources = 0, 2, [site.readings]
        self._running = [site.start()]

    def kill(self):
        self._amid(lambda: self._take_one().kill())

    def kill_while_starting(self):
        daemon = self._site.start()
        self._amid(lambda: time.sleep(self._rng.uniform(1, 4)))
        daemon.kill()

    def stop(self):
        self._amid(lambda: self._stop(self._take_one()))

    def add_an_instance(self):
        self._running.append(self._site.start())
        self._amid(self._running[-1].ready)
        if len(self._running) > 2:
            self._take_one().kill()

    def pause(self):
        process = self._rng.choice(self._running).process
        self._amid(lambda: process.send_signal(signal.SIGSTOP))
        time.sleep(self._rng.uniform(0, 5))
        process.send_signal(signal.SIGCONT)

    def kill_the_broker(self):
        """Of three, any one at any moment. A lone one between transactions, since it may
        otherwise leave one open for good, whatever the client."""
        broker = self._site.broker
        if isinstance(broker, Cluster):
            self._amid(self._rng.choice(list(broker.nodes.values())).kill)
            broker.start()
            return
        self._drain()
        time.sleep(1)
        broker.kill()
        broker.start()
        self._feed()

    def make_the_source_again(self):
        self._drain()
        if self._rng.random() < 0.5:
            self._take_one().kill()
        self._site.delete(self._site.readings)
        self._partitions = self._rng.randint(1, 3)
        self._site.create(self._site.readings, self._partitions)
        self._feed()

    def add_a_partition(self):
        self._drain()
        self._partitions += 1
        self._site.add_partitions(self._site.readings, self._partitions)
        self._feed()

    def leave_a_transaction_open(self):
        partition = self._rng.randrange(self._partitions)
        with self._site.transaction(self._messages[:5], partition, commit=False):
            self._amid(lambda: time.sleep(self._rng.uniform(0, 5)))

    def expire_what_was_read(self):
        self._drain()
        places = [TopicPartition(self._site.readings, n) for n in range(self._partitions)]
        with self._site.broker.admin() as admin:
            admin.delete_records(offsets_at(admin, places, OffsetSpec.LATEST))
        self._feed()

    def expire_the_group(self):
        while self._running:
            self._stop(self._take_one())
        self._feed()
        with self._site.broker.admin() as admin:
            admin.delete_groups([self._site.group])

    def spoil_the_model_file(self):
        sound = self._model.read_bytes()
        self._amid(lambda: self._model.write_bytes(sound[:100]))
        self._model.write_bytes(sound)

    def roll_out_other_sources(self):
        self._sources = [self._site.readings] + [self._site.lab] * (len(self._sources) == 1)
        self._site.configure({"butane": self._model}, self._site.sources(*self._sources))
        for old in list(self._running):
            self._running.append(self._site.start().ready())
            self._running.remove(old)
            self._amid(lambda: self._stop(old), 0.5)  # noqa: B023

    def _strike(self, name):
        self._running = self._running or [self._site.start()]
        for daemon in self._running:
            daemon.ready()
        getattr(self, name)()

    def _finish(self):
        self._running = self._running or [self._site.start()]
        self._site.send(self._messages[self._sent :])
        return self._site.outcome(len(self._messages), 300)

    def _take_one(self):
        return self._running.pop(self._rng.randrange(len(self._running)))

    def _stop(self, daemon):
        assert daemon.stop() == 0, daemon.log

    def _feed(self, share=1.0):
        count = int(share * len(self._messages) / (FAULTS + 1))
        part = self._messages[self._sent : self._sent + count]
        self._sent += len(part)
        for n in range(10):
            self._site.send(part[n * count // 10 : (n + 1) * count // 10])
            time.sleep(0.05)

    def _amid(self, fault, share=1.0):
        feeding = threading.Thread(target=self._feed, args=(share,))
        feeding.start()
        time.sleep(self._rng.uniform(0, 0.5))
        fault()
        feeding.join()

    def _drain(self):
        """What is deleted unread is lost to anyone, and a key that moves has no order."""
        self._site.reader().wait_for(self._sent, 180)


def test_the_output_is_that_of_an_undisturbed_run(site, column, tmp_path):
    (model := tmp_path / "model.frscn").write_bytes(column.model.read_bytes())
    messages, rng = (
        fleet([f"column-{n}" for n in range(5)], min(60 * FAULTS, 4000)),
        random.Random(SEED),
    )
    with Site(site.broker, tmp_path) as calm:
        for each in (calm, site):
            each.create(each.readings, partitions=2)
            each.create(each.lab)
            each.configure({"butane": model})
        calm.send(messages)
        calm.start()
        reference = calm.outcome(len(messages), 300)
    assert by_asset(reference) == undisturbed(model, messages)

    names = [name for name in vars(Faults) if not name.startswith("_")] + ["kill"] * 3
    names += ["kill_the_broker"] * 3 * isinstance(site.broker, Cluster)
    plan = [name for _ in range(FAULTS) for name in rng.sample(names, len(names))][:FAULTS]
    faults = Faults(site, model, messages, rng)
    for n, name in enumerate(plan):
        print(f"{time.strftime('%T')} fault {n + 1}: {name}", flush=True)
        faults._strike(name)
    assert faults._finish() == reference
    assert {each.process.returncode for each in site.daemons} <= {0, -signal.SIGKILL}
    assert not any("LOST" in each.log for each in site.daemons)
