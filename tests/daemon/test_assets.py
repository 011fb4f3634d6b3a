"""`frscn assets`, `reset` and `forget`, with a real daemon."""

import hashlib
import json
import re

from tests.support.daemons import until
from tests.support.feeds import fleet


def listed(frscn, site):
    head, *lines = (re.split(" {2,}", line) for line in frscn("assets", site.pipeline).out.splitlines())  # fmt: skip
    return {line[0]: dict(zip(head, line)) for line in lines}


def test_an_operator_lists_forgets_and_resets_assets(frscn, plain, column):
    assert "no assets yet" in frscn("assets", plain.pipeline).err
    plain.configure({"butane": column.model}, more="[limits]\nmax_assets = 3")
    messages = fleet(["column-1", "column-2", "colum-1"], 80)
    plain.send(messages[:180])
    daemon = plain.start()
    last = json.loads(plain.reader().wait_for(180)[-1].value)
    assets = listed(frscn, plain)
    assert list(assets) == ["colum-1", "column-1", "column-2"]
    assert assets[last["asset"]].items() > {
        ("model", hashlib.sha256(column.model.read_bytes()).hexdigest()[:16]),
        ("rows", "60"),
        ("last_row", "2025-03-01T00:59:00Z"),
        ("quality", last["quality"]),
    }

    assert 'did you mean "column-2"' in frscn("forget", plain.pipeline, "--asset=Column-2", code=2).err  # fmt: skip
    assert "has forgotten colum-1" in frscn("forget", plain.pipeline, "--asset=colum-1").err
    assert daemon.assets() == listed(frscn, plain).keys() == {"column-1", "column-2"}
    plain.send(fleet(["column-3"], 1))  # there is room for it now
    plain.outcome(181)

    assert "next one will reset" in frscn("reset", plain.pipeline, "--asset=column-1").err
    daemon = plain.start()
    until(lambda: "column-1 starts again" in daemon.log, "the reset")
    assert daemon.ready().assets() == {"column-1", "column-2", "column-3"}
    scored = {each.labels["asset"]: each.value for each in daemon.samples("frscn_scored_labels")}
    # Three of column-2's own results are due by row 60. Three more were waiting in the model file,
    # but are of training rows, for which nothing was published.
    assert (scored["column-1"], scored["column-2"]) == (0, 3)


def test_a_file_for_an_asset_that_the_sensor_does_not_serve_is_refused(frscn, plain, column):
    more = f'assets = ["column-*"]\nasset_models = {{kiln = "{column.model}"}}'
    plain.configure({"butane": column.model}, more=more)
    assert 'asset_models names "kiln"' in frscn("check", plain.pipeline, code=2).err
    plain.configure({"butane": column.model}, more=more.replace("kiln", "column-7"))
    assert "sensor butane on column-7: butane from" in frscn("check", plain.pipeline).out
