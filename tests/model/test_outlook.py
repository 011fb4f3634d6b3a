"""Why a prediction moved, where it is heading, and whether it is on spec."""

import numpy as np
import polars as pl
import pytest
from scipy.stats import logistic

import frscn_stream
from tests.support import plants

TANK, REACTOR, FERMENTER = plants.tank(), plants.reactor(), plants.fermenter()
TRAIN = 1500
SPECS = {"A": (3.5, 4.5), "60E1": (None, 8.4)}


def published(table, **settings):
    usual = {"target": "lab", "label_delay": "1h", "train_rows": TRAIN, "nodes": 5}
    return frscn_stream.backtest(table, **usual | settings).predictions


@pytest.fixture(scope="module")
def tank():
    return published(TANK.table, contributions=True, ahead="1h", spec=(4, 6))


@pytest.fixture(scope="module")
def reactor():
    return published(REACTOR.table, grade="product", contributions=True, ahead=3, spec=SPECS)


def rms(errors):
    return np.sqrt(np.mean(np.square(np.asarray(errors))))


def total(rows):
    return rows.select(pl.sum_horizontal("^from_.*$")).to_series().to_numpy()


def test_each_tags_part_is_what_the_plant_makes_of_it(tank):
    heat, feed = (TANK.table[tag].to_numpy() for tag in ("heat", "feed"))
    for tag, true in {
        "heat": 0.4 * plants.lagged(heat - heat[:TRAIN].mean(), 3, 6),
        "feed": -0.05 * plants.lagged(feed - feed[:TRAIN].mean(), 4, 2),
    }.items():
        assert rms(tank[f"from_{tag}"].to_numpy() - true[TRAIN:]) < 0.15 * true.std()
    assert np.allclose(total(tank), tank["prediction"])
    assert rms(tank["from_lab_correction"]) < 0.2  # the drift that no tag shows has a size of 0.1


def test_the_grades_part_has_their_levels(reactor):
    settled = np.arange(len(reactor)) % 150 > 30
    rows = reactor.with_columns(REACTOR.table["product"][TRAIN:]).filter(settled)
    levels = dict(rows.group_by("product").agg(pl.mean("from_product")).iter_rows())
    for name, level in plants.GRADE_LEVELS.items():
        assert levels[name] - levels["A"] == pytest.approx(level - 4, abs=0.25)
    assert np.allclose(total(reactor), reactor["prediction"])


def test_a_batchs_growth_is_not_put_down_to_the_lab():
    rows = published(FERMENTER.table, batch="lot", contributions=True, ramp="1h", ahead=5)
    assert np.allclose(total(rows), rows["prediction"])
    assert rms(rows["from_lab_correction"]) < 0.05 * FERMENTER.truth.std()
    assert (rows["from_ramp"].to_numpy()[::50] == 0).all()
    # The drop at each batch's start is no error of the forecasts that the last one made.
    assert (rows["ahead_upper"] - rows["ahead_lower"])[-200:].median() < 2


@pytest.mark.parametrize(
    "settings",
    [
        {"transform": "log", "ramp": "1h"},
        {"limits": (4.5, 5.5), "ramp": "1h"},
        {"max_adaptation": 0.02, "rules": 2},
        {"update": "projection"},
    ],
    ids=str,
)
def test_the_parts_add_up_and_the_forecast_is_in_its_interval(settings):
    rows = published(TANK.table[:1800], contributions=True, ahead=2, **settings)
    assert np.allclose(total(rows), rows["prediction"], rtol=0, atol=1e-9)
    low, high = settings.get("limits", (0, np.inf))
    for name, ends in (
        ("prediction", ("lower", "upper")),
        ("ahead", ("ahead_lower", "ahead_upper")),
    ):
        steps = np.diff(rows.select(low=low, a=ends[0], b=name, c=ends[1], high=high).to_numpy())
        assert (steps >= 0).all()
    assert rows["from_bounds"].abs().max() > 0 or not {"limits", "max_adaptation"} & {*settings}


def test_each_target_has_its_own_parts_even_with_a_tag_called_ramp():
    table = TANK.table[:1800].with_columns(other=20 - 3 * pl.col("lab")).rename({"feed": "ramp"})
    rows = published(table, target="lab,other", contributions=True, ramp=3, spec={"other": (0, 5)})
    parts = [name for name in rows.columns if name.startswith("from_")]
    others = [name for name in parts if name.endswith("_other")]
    assert np.allclose(total(rows.select(others)), rows["prediction_other"])
    assert np.allclose(total(rows.drop(others)), rows["prediction"])
    assert rms(rows["from_ramp_other"] + 3 * rows["from_ramp"]) < 0.1 * rms(rows["from_ramp_other"])
    assert [name for name in rows.columns if "spec" in name] == ["off_spec_other"]


@pytest.mark.parametrize(("name", "rows_ahead", "most"), [("tank", 6, 0.5), ("reactor", 3, 0.9)])
def test_the_forecast_beats_no_change_and_its_interval_holds(request, name, rows_ahead, most):
    rows = request.getfixturevalue(name)[:-rows_ahead]
    truth = {"tank": TANK, "reactor": REACTOR}[name].truth[TRAIN + rows_ahead :]
    assert rms(rows["ahead"] - truth) < most * rms(rows["prediction"] - truth)
    lower, upper = rows.select("ahead_lower", "ahead_upper").to_numpy().T
    assert 0.85 < ((lower < truth) & (truth < upper)).mean() < 0.99


def test_the_forecast_is_what_is_published_later_if_nothing_moves():
    inputs, labels = TANK.table.select("heat", "feed"), TANK.table["lab"]
    # The instrument checks would take tags that stand still for frozen ones.
    tuned = frscn_stream.tune(
        inputs[:TRAIN], labels[:TRAIN], ahead=9, nodes=0, instrument_checks=False
    )
    model, x = frscn_stream.FRSCNRegressor(tuned), {"heat": 82.0, "feed": 45.0}
    forecast, now = model.answers_one(x)["lab"]["ahead"], model.predict_one(x)
    later = model.predict_many(pl.DataFrame([x] * 10))[-1]
    assert abs(forecast - later) < 0.1 * abs(now - later)


def test_the_chance_is_that_of_a_logistic_with_the_published_interval(tank):
    errors = logistic(tank["prediction"], (tank["upper"] - tank["prediction"]) / logistic.ppf(0.95))
    assert np.allclose(tank["off_spec"], errors.cdf(4) + errors.sf(6))


def test_the_chances_come_true_by_each_grades_own_spec(reactor):
    rows = reactor.with_columns(REACTOR.table["product"][TRAIN:], truth=REACTOR.truth[TRAIN:])
    rows = rows.filter(np.arange(len(rows)) % 150 > 10)
    assert not rows.filter(product="600")["off_spec"].max()
    for name, (low, high) in SPECS.items():
        own = rows.filter(product=name)
        chances, outside = own["off_spec"], ~own["truth"].is_between(low or -np.inf, high)
        assert outside.mean() > 0.1
        assert chances.mean() == pytest.approx(outside.mean(), abs=0.05)
        assert (
            outside.filter(chances > 0.9).mean() > 0.9 > 0.1 > outside.filter(chances < 0.1).mean()
        )


def test_answers_change_no_prediction(tank):
    plain = published(TANK.table)
    assert plain.columns == ["time", "prediction", "lower", "upper", "label", "quality", "reasons"]
    assert plain.equals(tank.select(plain.columns))
