"""What happens beyond the controller: valves and process dynamics."""
