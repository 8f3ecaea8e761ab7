"""The figure class of `figures.new_figure`, kept apart so that matplotlib is imported late."""

import io

from matplotlib.figure import Figure


class NotebookFigure(Figure):
    """A `Figure` that a notebook shows even if pyplot has not been set up."""

    def _repr_png_(self) -> bytes:
        picture = io.BytesIO()
        self.savefig(picture, format="png")
        return picture.getvalue()
