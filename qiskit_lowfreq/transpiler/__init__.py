"""The transpiler passes and plugins that replace X and SX with pulse gates, and the Target."""
