"""A `plot_*` function draws on one `ax`. A `ReportFigure` lays out whole figures for a report."""
