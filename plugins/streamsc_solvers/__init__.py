"""The bundled solvers, each found through its entry point like any other plugin."""
