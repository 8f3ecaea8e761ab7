"""Turns a circuit into a timeline, and the timeline into pulses with their carrier phases.

`timeline.lay_out` gives each instruction a start time, and returns one `Track` for each qubit.
`carrier` computes the carrier phases along a track. The simulator uses these two directly, and a
`Schedule` combines them for the exports, the instruments and the plots. A circuit with conditions
is first unrolled by `control_flow`, one branch at a time.
"""
