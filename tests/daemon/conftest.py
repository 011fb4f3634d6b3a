import pytest


@pytest.fixture
def plain(site, column):
    site.create(site.readings)
    site.configure({"butane": column.model})
    return site


@pytest.fixture(scope="module")
def fit(frscn, column, tmp_path_factory):
    def fitted(*flags):
        path = tmp_path_factory.mktemp("model") / "model.frscn"
        small = ["--target=butane", "--label-delay=30m", "--nodes=0", "--lags=0,1,2-3,4-7,8-15"]
        frscn("fit", column.history, *small, *flags, "--out", path)
        return path

    return fitted
