"""Reading a user's collections of variables and numbers, whether lists, arrays, mappings or Series."""
