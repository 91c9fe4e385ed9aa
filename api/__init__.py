"""HTTP, WebSocket and NTRIP front ends."""
