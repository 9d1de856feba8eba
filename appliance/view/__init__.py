"""The operator's page: a read-only process apart from the appliance, fed by MQTT or by a replay's file."""
