# @package trainer
log_every_n_steps: 1
logger:
  _target_: pytorch_lightning.loggers.TensorBoardLogger
  save_dir: logs
