"""pandapower's networks, from the JSON that its to_json writes."""
