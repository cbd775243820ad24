"""How the build compiles the hot modules. None of this is installed."""
