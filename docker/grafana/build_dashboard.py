"""Writes dashboard.json. Run `make dashboard` after a change."""

from pathlib import Path

from grafana_foundation_sdk.builders import (
    common,
    dashboard,
    prometheus,
    stat,
    statetimeline,
    timeseries,
)
from grafana_foundation_sdk.cog.encoder import JSONEncoder
from grafana_foundation_sdk.models import common as kinds
from grafana_foundation_sdk.models import dashboard as models

SOURCE = kinds.DataSourceRef(type_val="prometheus", uid="${source}")
OWN = '{sensor="$sensor", asset="$asset"}'


def latest(metric: str, by: str = "output") -> str:
    """Without the instance label, so that a line does not break when its partition moves."""
    return f"max by ({by}) (frscn_{metric}{OWN})"


def recent(counter: str, by: str = "") -> str:
    return f"sum by ({by}) (increase(frscn_{counter}_total{OWN}[$__rate_interval]))"


def light(
    title: str, description: str, query: str, colours: dict[float | None, str], unit: str = "none"
) -> stat.Panel:
    steps = [models.Threshold(value=value, color=colour) for value, colour in colours.items()]
    return (
        stat.Panel()
        .title(title)
        .description(description)
        .datasource(SOURCE)
        .span(4)
        .height(5)
        .unit(unit)
        .no_value("Unknown")
        # An instant query, or a sensor that has gone away would go on showing its last value.
        .with_target(
            prometheus.Dataquery().ref_id("A").expr(query).instant().legend_format("{{output}}")
        )
        .reduce_options(common.ReduceDataOptions().calcs(["lastNotNull"]))
        .thresholds(dashboard.ThresholdsConfig().mode(models.ThresholdsMode.ABSOLUTE).steps(steps))
        .color_mode(kinds.BigValueColorMode.BACKGROUND)
        .graph_mode(kinds.BigValueGraphMode.NONE)
    )


def in_words(*words: str) -> list[models.ValueMapping]:
    options = {str(value): models.ValueMappingResult(text=word) for value, word in enumerate(words)}
    return [models.ValueMap(options=options)]


def chart(
    title: str, queries: dict[str, str], span: int = 8, unit: str = "none"
) -> timeseries.Panel:
    panel = timeseries.Panel().title(title).datasource(SOURCE).span(span).height(8).unit(unit)
    panel.legend(common.VizLegendOptions().show_legend(True))
    for letter, (legend, query) in zip("ABCDEF", queries.items()):
        panel.with_target(prometheus.Dataquery().ref_id(letter).expr(query).legend_format(legend))
    return panel


def selector(name: str, query: str) -> dashboard.QueryVariable:
    variable = dashboard.QueryVariable(name).label(name.title()).datasource(SOURCE).query(query)
    return variable.refresh(models.VariableRefresh.ON_TIME_RANGE_CHANGED)


def trust() -> list[stat.Panel]:
    # Each term is 0 for trust, 1 for doubt and 2 for distrust. The worst one decides.
    terms = (
        f"max(frscn_quality{OWN})",
        f"2 * max(frscn_sensor_failed{OWN})",
        f"2 * max(frscn_silence_seconds{OWN} > bool 1800)",
        f"max(frscn_scored_labels{OWN} < bool 10)",
        f"max(frscn_nrmse{OWN} > bool 0.8)",
        f"max(frscn_nrmse{OWN} > bool 1.1 * frscn_last_label_nrmse{OWN})",
    )
    labelled = (f'label_replace({term}, "term", "{n}", "", "")' for n, term in enumerate(terms))
    signal = {None: "text", 0: "green", 1: "orange", 2: "red"}
    return [
        light(
            "Trust",
            "The worst of the quality, the silence and the recent error.",
            f"max({' or '.join(labelled)})",
            signal,
        ).mappings(in_words("Yes", "With care", "No")),
        light(
            "Quality",
            "Of the latest prediction. Its message gives the reasons.",
            latest("quality", ""),
            signal,
        ).mappings(in_words("Good", "Uncertain", "Bad")),
        light(
            "NRMSE",
            "Over the last 200 labels. Guessing the average scores 1.",
            latest("nrmse"),
            {None: "text", 0: "green", 0.8: "orange", 1: "red"},
        ),
        light(
            "Error against the last label's",
            "Below 100%, the sensor beats repeating the last lab result.",
            f"{latest('nrmse')} / {latest('last_label_nrmse')}",
            {None: "text", 0: "green", 1.1: "orange"},
            "percentunit",
        ),
        light(
            "Labels inside the interval",
            "90% is the default aim.",
            latest("interval_coverage_ratio"),
            {None: "text", 0: "orange", 0.8: "green"},
            "percentunit",
        ),
        light(
            "Last reading",
            "How long ago it came.",
            latest("silence_seconds", ""),
            {None: "text", 0: "green", 1800: "red"},
            "s",
        ),
    ]


def behaviour() -> list[timeseries.Panel]:
    lines = {
        "prediction": "prediction",
        "lower": "prediction_lower",
        "upper": "prediction_upper",
        "label": "label",
    }
    return [
        chart(
            "Prediction, interval and last label",
            {f"{{{{output}}}} {name}": latest(metric) for name, metric in lines.items()},
            span=24,
        ),
        chart(
            "NRMSE",
            {"{{output}}": latest("nrmse"), "{{output}}, last label": latest("last_label_nrmse")},
        ),
        chart(
            "RMSE and bias", {"{{output}} RMSE": latest("rmse"), "{{output}} bias": latest("bias")}
        ),
        chart("No evidence", {"row unlike any labelled": latest("no_evidence", "")}),
        chart(
            "Model file and revision",
            {"{{model}}, revision {{revision}}": latest("model_info", "model, revision")},
        ),
        chart("Retunes", {"retunes": recent("retunes"), "promotions": recent("promotions")}),
        chart("Fire strengths", {"Rule {{rule}}": latest("fire_strength", "rule")}),
        chart(
            "Tag age, against its maximum",
            {"{{tag}}": latest("tag_staleness_ratio", "tag")},
            unit="percentunit",
        ),
        chart("Rows by quality", {"{{quality}}": recent("rows", "quality")}),
        chart(
            "Labels and late readings",
            {
                "labels {{outcome}}": recent("labels", "outcome"),
                "late readings": recent("late_readings"),
            },
        ),
    ]


def answers() -> list[timeseries.Panel]:
    lines = {"now": "prediction", "ahead": "ahead", "lower": "ahead_lower", "upper": "ahead_upper"}
    parts = f'max by (output, part) (frscn_contribution{OWN[:-1]}, part!="usual_level"}})'
    return [
        chart("Chance of being off spec", {"{{output}}": latest("off_spec")}, unit="percentunit")
        .min(0)
        .max(1)
        .no_value("The model has no --spec"),
        chart(
            "Where it is heading",
            {f"{{{{output}}}} {name}": latest(metric) for name, metric in lines.items()},
        ).description("If the inputs stay as they are. The model needs --ahead."),
        chart("Why it is off its usual level", {"{{output}}: {{part}}": parts}).no_value(
            "The model has no --contributions"
        ),
    ]


def instruments() -> statetimeline.Panel:
    states = {"Sound": "green", "Missing": "red", "Frozen": "red"}
    states |= dict.fromkeys(("Noisy", "Stepped", "Drifting", "Disagreeing"), "orange")
    options = {
        str(code): models.ValueMappingResult(text=word, color=colour)
        for code, (word, colour) in enumerate(states.items())
    }
    query = prometheus.Dataquery().ref_id("A").expr(latest("tag_fault", "tag"))
    return (
        statetimeline.Panel()
        .title("Health of each used tag")
        .description("The sensor stands in for a faulty tag where it can.")
        .datasource(SOURCE)
        .span(24)
        .height(7)
        .mappings([models.ValueMap(options=options)])
        .color_scheme(dashboard.FieldColor().mode(models.FieldColorModeId.FIXED))
        .with_target(query.legend_format("{{tag}}"))
    )


def daemon() -> list[timeseries.Panel]:
    def rate(counter: str, by: str = "") -> str:
        return f"sum by ({by}) (rate(frscn_{counter}[$__rate_interval]))"

    return [
        chart(
            "Consumer lag", {"{{topic}}": "sum by (topic) (frscn_consumer_lag_messages)"}, span=6
        ),
        chart(
            "Latency, 99th percentile",
            {"latency": f"histogram_quantile(0.99, {rate('latency_seconds_bucket', 'le')})"},
            span=6,
            unit="s",
        ),
        chart(
            "Messages a second",
            {
                "{{outcome}}": rate("messages_total", "outcome"),
                "dead letters": rate("dead_letters_total"),
            },
            span=6,
        ),
        chart(
            "Commits and restores a second",
            {"{{outcome}}": rate("commits_total", "outcome"), "restores": rate("restores_total")},
            span=6,
        ),
    ]


def build() -> str:
    changes = (f"sum(increase(frscn_{each}_total{OWN}[1m]))" for each in ("retunes", "promotions"))
    revisions = (
        dashboard.AnnotationQuery().name("Retunes and promotions").datasource(SOURCE)
        .enable(True).icon_color("green")
        .expr(f"{' + '.join(changes)} > 0")
        .title_format("Another network took over")
    )  # fmt: skip
    assets = 'label_values(frscn_sensor_failed{sensor="$sensor"}, asset)'
    board = (
        dashboard.Dashboard("Soft sensors").uid("frscn-stream").refresh("10s").time("now-1h", "now")
        .with_variable(dashboard.DatasourceVariable("source").label("Source").type("prometheus"))
        .with_variable(selector("sensor", "label_values(frscn_sensor_failed, sensor)"))
        .with_variable(selector("asset", assets))
        .annotation(revisions)
    )  # fmt: skip
    rows = {
        "Can I trust this sensor right now?": [*trust(), instruments()],
        "The sensor": behaviour(),
        "Why, what next, and is it on spec?": answers(),
        "The daemon": daemon(),
    }
    for title, panels in rows.items():
        board.with_row(dashboard.Row(title))
        for panel in panels:
            board.with_panel(panel)
    return JSONEncoder(sort_keys=True, indent=2).encode(board.build()) + "\n"


if __name__ == "__main__":
    Path(__file__).with_name("dashboard.json").write_text(build())
