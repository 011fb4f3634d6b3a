"""Which messages a model file is for."""

import os
import shutil
import time

from frscn_stream.daemon.catalogue import Catalogue
from frscn_stream.daemon.settings import read_pipeline


def loaded(model):
    (path := model.with_name("pipeline.toml")).write_text(
        '[kafka]\nbootstrap_servers = "127.0.0.1:9092"\ngroup = "g"\n[[sources]]\ntopic = "in"\n'
        f'[sink]\ntopic = "out"\n[[sensors]]\nname = "butane"\nmodel = "{model.name}"\n'
    )
    return Catalogue(read_pipeline(path))


def since(catalogue):
    return catalogue.definitions["butane"].since / 1000


def test_a_swapped_link_in_the_middle_of_the_path_dates_the_change(column, tmp_path):
    for version in ("v1", "v2"):
        (tmp_path / version).mkdir()
        shutil.copy(column.model, tmp_path / version / "model.frscn")
    (tmp_path / "..data").symlink_to("v1")
    (model := tmp_path / "model.frscn").symlink_to("..data/model.frscn")
    running = loaded(model)
    time.sleep(0.2)
    swapped = time.time()
    (tmp_path / "next").symlink_to("v2")
    (tmp_path / "next").rename(tmp_path / "..data")
    running.reload()
    assert swapped - 0.05 < since(running) == since(loaded(model))


def test_a_change_set_for_tomorrow_can_be_brought_forward(column, tmp_path):
    shutil.copy(column.model, model := tmp_path / "model.frscn")
    os.utime(model, (time.time() + 86_400,) * 2)
    running = loaded(model)
    assert since(running) > time.time()
    shutil.copy(column.model, model)
    running.reload()
    assert since(running) == since(loaded(model)) <= time.time()
