"""One prediction, split by rule."""

from river.utils.pretty import print_table

from frscn_stream.learning.row_buffer import RowBuffer
from frscn_stream.model.model import Model


def split_by_rule(model: Model, sample: RowBuffer, decimals: int) -> str:
    """A table for each output, whose contributions sum to the prediction just looked at."""
    learner = model.learner
    predictions, network = sample.predictions(), learner.network
    tables = []
    for name, output_model, prediction in zip(model.outputs, learner.output_models, predictions):
        overdue = prediction.age > output_model.feedback.patience
        weights = output_model.readout.weights_at(sample.features, learner.rows, overdue)
        terms = weights * sample.features * output_model.unit
        parts = [
            ("Constant", "", output_model.mean + terms[0]),
            ("Lagged inputs", "", terms[1 : network.n_linear].sum()),
            ("Past labels", "", terms[network.n_features :].sum()),
            *(
                (f"Rule {rule + 1}", f"{fire:.{decimals}f}", terms[network.features_of(rule)].sum())
                for rule, fire in enumerate(sample.fire)
            ),
            ("Prediction", "", prediction.value),
        ]
        columns = [
            [part for part, _, _ in parts],
            [fire for _, fire, _ in parts],
            [f"{value:.{decimals}f}" for _, _, value in parts],
        ]
        title = f"{name}\n" if len(model.outputs) > 1 else ""
        title += "The parts add up to the prediction's logarithm.\n" * bool(output_model.log_from)
        tables.append(title + print_table(["Part", "Fire strength", "Contribution"], columns))
    return "\n\n".join(tables)
