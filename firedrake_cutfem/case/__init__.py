"""From a case file to a flow problem."""
