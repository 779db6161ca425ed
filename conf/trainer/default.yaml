# Arguments of Lightning's Trainer. docs/training.md lists those that are supported.
max_epochs: 50
accelerator: cpu
devices: 1
logger: false
enable_checkpointing: false
enable_model_summary: false
enable_progress_bar: true
