"""A simulation on the network, over Modbus TCP or OPC UA."""
