"""From alerts and lapses to what pages. docs/incidents.md gives the rules by example."""
