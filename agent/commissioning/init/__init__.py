"""A first site file, from questions, an OPC UA server or a sheet of loops."""
