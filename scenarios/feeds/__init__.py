"""A release that keeps running: its steps, its checks and fallbacks, and MQTT."""
