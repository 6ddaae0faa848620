"""The results that a backtest saves, and the reports that are made from them.

`records` defines the saved format. A report is then made in four steps, each with a folder:

- `results` opens saved results and lines them up with their baselines;
- `stats` measures series of returns;
- `sections` answers each of the report's questions, in tables and in words;
- `render` shows the answers in a terminal or on a page.

`findings` and `report` join those steps into `Report`, and `sweep` does the same for a grid of parameters.

These words have one meaning throughout:

- `perf` is the frame of results that zipline returns, with a row for each session.
- A *rule* is one `Rebalancer` in an algorithm. A *sleeve* is a rule that trades its own part of the capital.
- A *run* is one account's results: those of a backtest, of a sleeve, or of a baseline.
- A *baseline* is a run to compare with, such as equal weights or *SAA*. That is the sample average
  approximation, which takes the window's returns as they are, with no ambiguity. Other runs are *strategies*.
- A *certificate* is the worst-case risk that a solve *promised* for its weights. The *realised* risk is that
  of the returns which followed.
"""
