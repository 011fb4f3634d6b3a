"""The one engine. Backtest, replay, demo and daemon all drive this, and it never reads a clock."""

import math
from typing import NamedTuple

import msgspec

from frscn_stream.historian.alignment import Aligner, Row
from frscn_stream.historian.label_queue import Label
from frscn_stream.historian.quality import BAD, UNCERTAIN
from frscn_stream.historian.readings import Readings
from frscn_stream.historian.times import format_time
from frscn_stream.network.kernels import SPIKED
from frscn_stream.network.scaling import SPIKE
from frscn_stream.online.head import Forecast
from frscn_stream.online.history import Use
from frscn_stream.online.learner import Lesson
from frscn_stream.online.model import Model
from frscn_stream.sensor.scores import Score

QUALITY_NAMES = ("good", "uncertain", "bad")


class Prediction(msgspec.Struct, gc=False):
    time: int
    forecasts: list[Forecast]
    quality: int
    reasons: list[str]


class Notice(NamedTuple):
    """Something that a person should hear of."""

    kind: str  # "held" or "promoted"
    time: int
    text: str


class Counts(msgspec.Struct):
    rows: list[int] = msgspec.field(default_factory=lambda: [0, 0, 0])  # by quality
    labels: int = 0
    held: int = 0
    expired: int = 0


def use_of(row: Row) -> int:
    """What a row is good for, in training and online alike."""
    if not row.running:
        return Use.IGNORE
    if row.after_break:
        return Use.RESTART
    if row.quality == BAD and 2 * sum(map(math.isnan, row.inputs)) >= len(row.inputs):
        return Use.SCORE
    return Use.LEARN


def inputs_of(row: Row) -> list[float]:
    """A stopped plant's readings are kept out of the reservoir too."""
    return row.inputs if row.running else [math.nan] * len(row.inputs)


class Sensor(msgspec.Struct, dict=True):
    """`push` only queues rows and labels; `drain` works through them.

    They are separate so that the daemon can leave a sensor that waits for its challenger, and get
    on with others.
    """

    model: Model
    aligner: Aligner
    scores: list[Score] = []
    queue: list[Row | Label] = []
    counts: Counts = msgspec.field(default_factory=Counts)
    rows: int = 0
    latest: Prediction | None = None
    fire: list[float] = []

    def __post_init__(self) -> None:
        self.scores = self.scores or [Score() for _ in self.model.outputs]
        self.notices: list[Notice] = []

    def push(self, readings: Readings) -> None:
        self.queue += self.aligner.push(readings)

    def flush(self, ended: bool = False) -> None:
        self.queue += self.aligner.flush(ended)

    def drain(self, wait: bool = True, until_rows: float = math.inf) -> list[Prediction]:
        """Without `wait`, stop at a row whose challenger is not ready. The result is the same."""
        predictions, done = [], 0
        for item in self.queue:
            if isinstance(item, Label):
                self.learn(item)
            elif self.rows < until_rows and (wait or not self.model.would_wait()):
                predictions.append(self.predict(item))
            else:
                break
            done += 1
        del self.queue[:done]
        if predictions:
            self.fire = self.model.learner.sample.fire.tolist()
        return predictions

    def predict(self, row: Row) -> Prediction:
        use, quality, reasons = use_of(row), row.quality, row.reasons
        if use and use == Use.RESTART and self._follows_training(row):
            use = Use.LEARN
        forecasts, learner = self.model.advance(inputs_of(row), use), self.model.learner
        if not row.running:
            quality, reasons = BAD, [*reasons, "not running"]
        elif learner.rows <= learner.settles_at:
            quality, reasons = max(quality, UNCERTAIN), [*reasons, "warming up"]
        else:
            for head, forecast in zip(learner.heads, forecasts):
                if forecast.age > head.feedback.patience:
                    quality, reasons = max(quality, UNCERTAIN), [*reasons, "no recent label"]
                    break
        if learner.strangeness:
            quality = max(quality, BAD if learner.strangeness == SPIKED else UNCERTAIN)
            reasons = reasons + self._strange_inputs(row.inputs)
        for forecast in forecasts:
            if not math.isfinite(forecast.value + forecast.half_width):
                raise ArithmeticError(f"the prediction for {format_time(row.time)} is not finite")
        self.rows += 1
        self.counts.rows[quality] += 1
        self.latest = Prediction(row.time, forecasts, quality, reasons)
        return self.latest

    def learn(self, label: Label) -> list[Lesson] | None:
        """None if the lab check holds the label back."""
        model = self.model
        row, promotions = model.rows - 1 - label.back, model.promotions
        if not model.knows(row):
            self.counts.expired += 1
            return []
        learner, own_row = model.learner, row - model.offset
        lessons = model.learn(row, label.output, label.value)
        if lessons is None:
            self.counts.held += 1
            expected = learner.forecasts_of(own_row)[label.output].value
            text = f"{model.outputs[label.output]} = {label.value:g} is held back"
            self.notices.append(Notice("held", label.time, f"{text}; {expected:.4g} was expected"))
        for lesson in lessons or ():
            self.counts.labels += 1
            self.scores[label.output].add(lesson.label, lesson.forecast)
        if model.promotions > promotions and self.latest is not None:
            network = model.learner.network
            size = f"rules: {network.n_rules}, nodes: {network.n_nodes}"
            text = f"another network has proved better and takes over ({size})"
            self.notices.append(Notice("promoted", self.latest.time, text))
        return lessons

    def _follows_training(self, row: Row) -> bool:
        """The model's state is that after its last training row, so the next needs no washout."""
        plan = self.aligner.plan
        if self.latest or plan.trained_until is None or plan.step is None:
            return False
        return 0 < row.time - plan.trained_until < 1.5 * plan.step

    def _strange_inputs(self, inputs: list[float]) -> list[str]:
        known = self.model.learner.network.layers.inputs.T.tolist()
        return [
            f"{'spike' if abs((value - mean) * gain) > SPIKE else 'out of range'}: {tag}"
            for tag, value, (mean, gain, low, high, _) in zip(self.model.inputs, inputs, known)
            if value < low or value > high
        ]
