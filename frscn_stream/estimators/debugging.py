"""One prediction, split by tag."""

from river.utils.pretty import print_table

from frscn_stream.model.model import Model
from frscn_stream.model.outlook import BOUNDS, LAB, USUAL, named_parts

_TITLES = {USUAL: "Usual level", LAB: "Correction from the labels", BOUNDS: "Limits"}


def split_by_tag(model: Model, decimals: int) -> str:
    """A table for each output, whose contributions sum to the prediction just looked at."""
    tables = []
    for name, parts in zip(model.outputs, named_parts(model.learner, model.inputs)):
        lines = [
            (_TITLES.get(key, str(key)), part)
            for key, part in parts.items()
            if part or key != BOUNDS
        ]
        lines.append(("Prediction", sum(parts.values())))
        columns = [[title for title, _ in lines], [f"{part:.{decimals}f}" for _, part in lines]]
        title = f"{name}\n" if len(model.outputs) > 1 else ""
        tables.append(title + print_table(["Part", "Contribution"], columns))
    return "\n\n".join(tables)
