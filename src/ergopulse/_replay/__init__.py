"""Playing a pulse to a known accuracy, which both the search and the report rest on."""
