import numpy as np
from matplotlib.backends.backend_agg import FigureCanvasAgg
from scipy import ndimage

from dmopipe.view.plots import style
from dmopipe.view.plots.maps import draw_fold


def test_every_isolated_bin_shows_on_a_fold_map_of_more_bins_than_pixels():
    fold = np.zeros((400, 3000))
    fold[50::97, 50::211] = 10
    figure, ax = style.new_figure(1, 1, size=(6, 4))
    draw_fold(ax, fold, np.arange(400), np.arange(3000), (25, 25), most=10, title="")
    canvas = FigureCanvasAgg(figure)
    canvas.draw()
    red, _, blue, _ = np.moveaxis(np.asarray(canvas.buffer_rgba()), 2, 0)
    assert ndimage.label((red > 240) & (blue < 60))[1] == np.count_nonzero(fold)
