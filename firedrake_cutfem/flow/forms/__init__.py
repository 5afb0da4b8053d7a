"""The terms of the weak form. Each variant of the method is one entry in a table here."""
