"""The report's charts, drawn with matplotlib.

`gallery` chooses them, each `*_chart` module draws one kind, `style` holds what they share, and `svg` puts
them in a page. A chart is drawn for a given width in points, so that phones can get a drawing of their own.
"""
