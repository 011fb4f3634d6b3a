"""One prediction, split by tag."""

from river.utils.pretty import print_table

from frscn_stream.learning.prediction import Prediction
from frscn_stream.model.model import Model
from frscn_stream.model.outlook import BOUNDS, LAB, RAMP, USUAL, named_parts, own_name

_TITLES = {USUAL: "Usual level", LAB: "Correction from the labels", BOUNDS: "Limits", RAMP: "Ramp"}


def split_by_tag(model: Model, published: list[Prediction], decimals: int) -> str:
    """A table for each output, whose contributions sum to the prediction just looked at."""
    titles = {own_name(part, model.inputs): title for part, title in _TITLES.items()}
    seldom = {own_name(part, model.inputs) for part in (BOUNDS, RAMP)}
    offsets = [a.value - b.value for a, b in zip(published, model.learner.sample.predictions())]
    tables = []
    for name, parts in zip(model.outputs, named_parts(model.learner, model.inputs, offsets)):
        lines = [
            (titles.get(key, str(key)), part)
            for key, part in parts.items()
            if part or key not in seldom
        ]
        lines.append(("Prediction", sum(parts.values())))
        columns = [[title for title, _ in lines], [f"{part:.{decimals}f}" for _, part in lines]]
        title = f"{name}\n" if len(model.outputs) > 1 else ""
        tables.append(title + print_table(["Part", "Contribution"], columns))
    return "\n\n".join(tables)
