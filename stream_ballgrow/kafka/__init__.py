"""The roles' loop on Kafka, and views of a running pipeline."""
