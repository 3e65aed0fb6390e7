"""Drawing results with Matplotlib, which is imported only when something is drawn.

A report's pictures start at `figures`, and the public ones in `plot/`, beside this folder. `shown`
gathers what is drawn, and `labels` has the axes and the text. Each other module is a kind of chart.
"""
