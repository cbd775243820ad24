"""Rollouts: a version takes over step by step, or is rolled back.

Every replica judges every rollout. A decision changes the rollout and its ratios in one commit,
and only if the rollout is still the one that was judged. So replicas need no leader.

ratios.py      the ratios of each step, and of each end
moves.py       what each decision does to a draft
evidence.py    what traffic reports show of a step
sequential.py  a test of a proportion that may be looked at any number of times
judge.py       from evidence to a verdict
running.py     which versions have instances
conductor.py   the clock and the commits
herald.py      telling NATS, the log and the metrics of each decision
status.py      a rollout as the API, events and metrics show it
"""
