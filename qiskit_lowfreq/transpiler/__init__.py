"""The transpiler passes and plugins that replace X, SX and RX with pulse gates, and the Target."""
