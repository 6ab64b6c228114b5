"""The three roles as state machines with no I/O, clock or thread, and their messages."""
