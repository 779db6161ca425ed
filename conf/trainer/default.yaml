# Any argument of Lightning's Trainer can go here.
max_epochs: 50
accelerator: cpu
devices: 1
logger: false
enable_checkpointing: false
enable_model_summary: false
enable_progress_bar: true
