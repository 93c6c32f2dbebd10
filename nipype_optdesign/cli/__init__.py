"""The commands. Each mirrors one Python call, which is imported only when it runs."""
