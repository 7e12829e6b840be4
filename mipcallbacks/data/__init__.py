"""Networks and models as they were written: records, tables, text, JSON and XML."""
