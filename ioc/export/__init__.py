"""What a control room needs, made from the records' tags: panels, alarms, archiving, reference."""
