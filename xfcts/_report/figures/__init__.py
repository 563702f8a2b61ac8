"""Figures. Only `xfcts._report.plot` imports them, so that Matplotlib stays optional."""
