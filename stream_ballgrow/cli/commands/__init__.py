"""One module a command. A command parses, calls and prints."""
