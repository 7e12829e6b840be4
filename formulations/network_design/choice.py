"""Whether the master keeps its flows. The rule reads only the instance's structure."""

from .layout import OPENING, Layout


def wants_strong_linking(layout: Layout) -> bool:
    return bool((layout.item_kind == OPENING).all())


def keeps_flows(layout: Layout) -> bool:
    return layout.is_single_path
