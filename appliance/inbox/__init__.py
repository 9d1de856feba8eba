"""MQTT messages other than meters': switch reports, SCADA readings and forecasts."""
