"""Reading and writing problems, pulses, results, checkpoints and waveforms."""
