"""REST, the alert websocket and the dashboard. It keeps no state that Redis does not have."""
