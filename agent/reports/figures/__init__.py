"""Plotly figures, each a plain dictionary of `data` and `layout` that JSON can hold.

`Plotly.newPlot` takes one as it is, and so does `plotly.graph_objects.Figure`. Names and units
are escaped, so they stay text.
"""
