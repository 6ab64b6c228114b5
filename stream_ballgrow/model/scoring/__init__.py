"""The anomaly score and its threshold. docs/score.md explains them."""
