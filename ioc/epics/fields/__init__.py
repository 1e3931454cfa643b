"""The words that all the layers share: alarms, values, and the fields of each record type."""
