"""Commands and terminal output. No science lives here."""
