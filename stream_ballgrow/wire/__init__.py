"""The stored forms of messages and state, and the migrations between formats."""
