"""Estimators that were pickled with format 1 look for their class here."""

from stream_ballgrow.oneshot.estimator import BallGrowKMeans

__all__ = ["BallGrowKMeans"]
