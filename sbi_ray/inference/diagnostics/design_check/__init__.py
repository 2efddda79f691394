"""Whether a log fits its declared design, and which designs near that one do.

`misfit` gives the verdict, from the tests in `counts` and `probabilities`, allowing for the flaws
in `imperfect`. After a misfit, `search` tries the changes from `neighbours` and `measured`, ranks
them by `scoring` within a budget from `cost`, and `wording` writes them out.

No interval depends on this package: its constants decide only when the warning appears and what it
suggests. The rules are our own, and where no reason is given for a value, it is a judgement.
docs/calibration.md gives the rates of true and false alarms that they lead to.
"""
