"""Draw docs/pictures/models.png: where each named model ends.

python -m scripts.pictures.models
"""

from pathlib import Path

import schelling_gpu as sg
from schelling_gpu.declarations.options import MODELS
from schelling_gpu.inputs.specs import model_spec, parse_spec
from schelling_gpu.plots import style

if __name__ == "__main__":
    figure = style.new_figure(12, 2.8)
    for ax, name in zip(figure.subplots(1, len(MODELS)), MODELS, strict=True):
        model = sg.Model(model=name, seed=1).step(parse_spec(model_spec(name))["steps"])
        heading = f"{name.replace('_', '-')}\nlike share {model.measure()['like_share']:.2f}"
        sg.plots.pattern(model, legend=False, ax=ax).set_title(heading, fontsize="medium")
    style.save(figure, Path(__file__).parents[2] / "docs/pictures/models.png", 110)
