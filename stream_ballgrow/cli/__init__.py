"""The `ballgrow` command, and what its commands share."""
