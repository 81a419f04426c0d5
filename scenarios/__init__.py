"""The shipped scenario files, installed as `sensornet_scenarios`."""
