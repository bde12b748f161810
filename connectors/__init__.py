"""Signals in and out: OPC UA, Modbus, controller profiles and trend files."""
