"""The contract of a solver plugin, and how plugins are found. No solver lives here."""
