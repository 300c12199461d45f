"""Black boxes: functions, commands, services, models and people, and how they are run."""
