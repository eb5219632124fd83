"""Telling people and programs of incidents: chat, mail and webhooks. See docs/notifications.md."""
