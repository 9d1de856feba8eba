"""The papers' experiments, run on the appliance's own estimators with OpenDSS as the truth."""
