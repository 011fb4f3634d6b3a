"""Files and state that an earlier release's own code writes, carried on by today's."""

import json

import numpy as np
import pytest

from frscn_stream import load
from tests.support.daemons import until
from tests.support.feeds import by_asset, csv_rows, fleet, replayed
from tests.support.releases import COMMITS, Release
from tests.support.signals import dicts, plant

pytestmark = pytest.mark.slow

SAVE_AND_GO_ON = """
import json, sys
import numpy as np
from frscn_stream import *

U, T = np.load(f"{sys.argv[1]}/data.npz").values()
network = FRSCN(n_rules=2, max_nodes=8).fit(U[:400], T[:400])
models = {
    "projection": FRSCNRegressor(network),
    "rls": FRSCNRegressor(network, update="rls", forgetting=0.99),
    "tuned": FRSCNRegressor(tuned := tune(U[:400], T[:400], label_delay=4)),
    "retuning": FRSCNRegressor(tuned, regrow=True),
}
bounds = {name: [] for name in models}
for name, model in models.items():
    for t in range(400, 900):
        if t == 500:
            model.save(f"{sys.argv[1]}/{name}.frscn")
        bounds[name].append(model.predict_interval_one(dict(enumerate(U[t])), t=("run", t)))
        if t >= 403:
            model.learn_one({}, T[t - 3], t=("run", t - 3))
print(json.dumps(bounds))
"""


@pytest.fixture(scope="module", params=COMMITS)
def release(request):
    if not Release.in_history(request.param):
        pytest.skip("this clone has no history; the fixtures stand in for the release")
    return Release(request.param)


@pytest.fixture(scope="module")
def old_model(release, column, tmp_path_factory):
    path = tmp_path_factory.mktemp("release") / "butane.frscn"
    release.frscn("fit", column.history, "--target=butane", "--label-delay=30m", "--out", path)
    return path


def test_saved_regressors_go_on_with_the_same_predictions(release, tmp_path):
    U, T = plant(900, noise=0.05)
    T[700] *= 10
    np.savez(tmp_path / "data.npz", U, T)
    for name, expected in json.loads(release.python("-c", SAVE_AND_GO_ON, tmp_path)).items():
        model, bounds = load(tmp_path / f"{name}.frscn"), []
        for t, x in enumerate(dicts(U[500:]), 500):
            bounds.append(list(model.predict_interval_one(x, t=("run", t))))
            model.learn_one({}, T[t - 3], t=("run", t - 3))
        count = 100 if name == "retuning" else 400  # today's tuner then makes the next network
        assert bounds[:count] == expected[100:][:count], name
        assert np.array(bounds) == pytest.approx(np.array(expected[100:]), abs=0.25), name


def test_a_fitted_sensor_replays_the_same(release, old_model, frscn, column, tmp_path):
    """Up to where a newly trained network could take over, since tuning may improve."""
    for command, out in ((release.frscn, "old.csv"), (frscn, "new.csv")):
        command("replay", column.live, "--model", old_model, "--out", tmp_path / out)
    assert csv_rows(tmp_path / "new.csv")[:600] == csv_rows(tmp_path / "old.csv")[:600]
    assert len(replayed(tmp_path / "new.csv")) == 3000


@pytest.mark.parametrize("how", ["stop", "kill", "overlap"])
def test_a_daemon_is_replaced_by_todays(release, old_model, site, how, tmp_path):
    messages = fleet("ab", 600, drift_from=10**6)
    site.create(site.readings, partitions=2)
    site.configure({"butane": old_model})
    old = site.start(release.env).ready()
    for part in (messages[:300], messages[300:700]):  # a snapshot, and then a journal
        site.send(part)
        site.reader().wait_for(messages.index(part[-1]) + 1)
    if how == "overlap":
        new = site.start()
        until(lambda: "another release" in new.log, "the new instance to wait")
    old.kill() if how == "kill" else old.stop()
    site.send(messages[700:])
    if how != "overlap":
        site.start()
    outcome = by_asset(site.outcome(len(messages)))

    (tmp_path / "all.jsonl").write_bytes(b"\n".join(message for _, message in messages))
    for asset in "ab":
        flags = ("--only-asset", asset, "--model", old_model, "--out", tmp_path / "old.csv")
        release.frscn("replay", tmp_path / "all.jsonl", *flags)
        assert outcome[asset] == replayed(tmp_path / "old.csv")
