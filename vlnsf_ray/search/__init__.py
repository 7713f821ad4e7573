"""The search for a study's best HARQ design: round lengths, pilots, feedback and thresholds.

Terms used throughout the package:

* The *sizes* (n_tot, n_f, n_p, s) are what every round shares when rounds are equal.
  A *schedule* is a list of rounds that may differ.
* A *source* supplies the forward link's probabilities for each round, the *terms* of Theorem 1.
* A *trial* is a design evaluated on the search's own samples, which serve only to rank designs.
* To *confirm* a design is to evaluate it on fresh, independent samples, with confidence limits.
* The *cost* of a design is the objective's time in channel uses if ε meets the target, and
  ``INFEASIBLE`` + log ε if not. Lower is better.
"""
