"""The anomaly score and its threshold."""
