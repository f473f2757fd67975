"""Files, the report, publishing, the assignment and the commands. No statistics is done here."""
