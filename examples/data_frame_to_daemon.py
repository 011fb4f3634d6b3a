"""From a data frame to a model file that `frscn run` can serve. The plant is made up."""

import numpy as np
import pandas as pd

import frscn_stream as frscn

# Thirty days of twelve tags, every ten minutes. Two of them act on the viscosity.
rng = np.random.default_rng(0)
times = pd.date_range("2025-03-01", periods=30 * 144, freq="10min")
noise = pd.DataFrame(rng.normal(size=(len(times), 12)), times, [f"TI{n}" for n in range(101, 113)])
tags = 90 + 20 * noise.ewm(span=60).mean()
viscosity = 40 + 2 * (tags.TI103 - tags.TI108).ewm(span=12).mean()
lab = (viscosity + rng.normal(0, 0.3, len(times))).rename("viscosity")[::24]

known = {"target": "viscosity", "label_delay": "2h", "sign": {"TI103": "+"}, "limits": (0, None)}
result = frscn.backtest([tags, lab], train_until="2025-03-24", **known)
print(result.scores, result.predictions.tail(), sep="\n")  # in a notebook, `result` is the report

sensor = frscn.fit([tags, lab], **known)
print(sensor.inputs)
sensor.save("viscosity.frscn")  # name it in a pipeline file, as `model`
