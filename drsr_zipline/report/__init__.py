"""The results that a backtest saves, and the reports that are made from them.

`records` defines the saved format. A report is then made in four steps, each with a folder:

- `results` opens saved results and lines them up with their baselines;
- `stats` measures series of returns;
- `sections` answers each of the report's questions, in tables and in words;
- `render` shows the answers in a terminal or on a page.

`findings` and `report` join those steps into `Report`, and `sweep` does the same for a grid of parameters.
"""
